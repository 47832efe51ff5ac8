"""A seeded random tester: probdb's answers against those of every possible world.

`cases.py` draws a case from a seed, checks it and shrinks it; read it first. A case is made of
tables (`tables.py`) and query text (`grammar.py`, as the trees of `phrases.py`), and `worlds.py`
says what is true. `make fuzz` runs `__main__.py`, and `make test` a few seeds.

To cover more SQL, add a production to `grammar.py`: shrinking needs nothing more. To cover
another language, add a `Language` to `cases.LANGUAGES`.
"""
