"""Files, data frames and Python rows go in; a table with its declaration comes out.

Read `loading.py` first. Each reader turns its source into a SELECT, and `loading.py` makes a table
of that and checks it. `files.py` tells a file's format, `frames.py` and `rows.py` read Python's
objects, and `text/` reads whatever has no types of its own.
"""
