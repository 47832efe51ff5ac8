"""Immutable query terms, and reasoning about them. No I/O."""
