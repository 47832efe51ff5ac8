"""First-order text, by way of Lark, into logic."""
