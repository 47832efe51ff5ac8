"""Text in either language and a `Schema` go in; a `Statement` over logic comes out.

Read `reader.py` first, and then `statement.py` for what it gives.
"""
