"""The SQL engine and the catalog: names go in, and `Table`s with their declarations come out.

Read `engine.py` and `store.py` first, the two interfaces. `duck.py` and `catalog.py` put DuckDB
behind them.
"""
