"""SQL, by way of sqlglot, into logic."""
