"""Formulas, programs of rules, and rewrites of them. Formulas go in, and come out. No I/O.

Read `formula.py` first, and then `program.py`, which recursion and aggregation extend.
"""
