"""The FBDD constructions of Beame, Li, Roy and Suciu (ICDT 2014), one to a module.

Rows of a chain of tables, or another diagram, go in; an FBDD comes out. Read `dichotomy.py` first,
which chooses among them.
"""
