"""First-order text and SQL, read into logic. No I/O."""
