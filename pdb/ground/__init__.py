"""Grounds lineage, and compiles, bounds or samples it."""
