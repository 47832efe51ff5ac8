"""Builds and quotes SQL, as sqlglot trees. No I/O."""
