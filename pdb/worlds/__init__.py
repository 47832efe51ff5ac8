"""Any SQL, estimated: DuckDB runs the user's own query in sampled worlds.

A `Statement` whose queries are `PerWorld` goes in, and `Answers` with bounds come out. Read
`estimates` first; `drawing` makes the worlds.
"""
