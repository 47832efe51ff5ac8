"""Delimited text, JSON and workbooks go in; typed columns come out.

Read `columns.py` first: with `numerals.py` and `dates.py`, it holds every rule about what a cell
means. A format's reader cuts a file into a `Grid` of cells, and `layout.py` finds the table among
its titles. `large.py` applies the same rules to a file that is too long to go through Python.
"""
