"""Text in either language and a `Schema` go in; a `Statement` over logic comes out. No I/O.

Read `reader.py` first, and then `statement.py` for what it gives.
"""
