"""SQL goes in, by way of sqlglot; a `Statement` comes out.

Read `results.py` first, for the outermost query, and then `select_core.py`. `grouping.py` reads
aggregates, `recursive.py` WITH RECURSIVE, and `per_world.py` whatever has no reading as logic.
"""
