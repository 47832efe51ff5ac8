"""Shows how a query is answered, and why."""
