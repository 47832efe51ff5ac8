"""A query's text and its options go in; a `Result` comes out.

Read `pipeline.py` first, which is the whole way on one screen. `routing.py` chooses each query's
route, and `finishing.py` makes rows of its answers.
"""
