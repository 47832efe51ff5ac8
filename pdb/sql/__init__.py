"""Atoms and conditions go in; sqlglot trees come out, with users' names quoted. No I/O.

Read `joins.py` first, and then `trees.py`.
"""
