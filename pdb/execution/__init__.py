"""Chooses a route for each query, and turns its answers into a result."""
