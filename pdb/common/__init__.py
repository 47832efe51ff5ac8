"""What every stage shares: the options that go in, and the answers that come out."""
