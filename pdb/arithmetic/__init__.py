"""One interface for the numbers that probabilities are computed in. No I/O."""
