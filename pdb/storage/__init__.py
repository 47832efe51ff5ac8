"""The SQL engine, the catalog of uncertain tables, and loading."""
