"""Aggregates over uncertain rows: each group's possible values, and how likely each is.

`inputs` fetches the rows, and `states` turns their values into integers and back. `outcomes` finds
the states that a group can reach. Read `route` first, for a query that is one aggregation, and
then `nested`, for an aggregation inside a larger query.
"""
