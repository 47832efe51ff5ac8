"""The command `probdb`: flags, scripts and typed lines go in; tables, CSV or JSON come out.

It uses the public API alone. Read `main.py` first, and then `session.py`.
"""
