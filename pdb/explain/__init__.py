"""A parsed query goes in; an `Explanation` of how it would be answered, and why, comes out.

Read `building.py` first. It asks the planner for its verdict and `ways.py` for what follows from
that, and gathers all there is to say in a `Report` of plain words and numbers. `text.py`,
`page.py` (HTML) and `dot.py` only lay a report out.
"""
