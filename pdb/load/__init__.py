"""Readers that turn files, data frames and Python rows into a SELECT."""
