"""First-order text goes in, by way of Lark; a `Statement` comes out.

Read `rules.py` first. It orders the rules into strata, and has each one's names and types found.
"""
