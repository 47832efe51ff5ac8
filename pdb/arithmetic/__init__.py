"""One interface for the numbers that probabilities are computed in. No I/O.

A stored probability goes in; a fraction, a long decimal or a SymPy term comes out, with the
operations that a circuit needs. Read `algebra.py` first.
"""
