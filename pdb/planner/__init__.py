"""A `Query` goes in; a `Verdict` comes out, with a safe plan or a witness against one. No I/O.

Read `plan.py` first, and then `rules.py`, which has an example of each rule.
"""
