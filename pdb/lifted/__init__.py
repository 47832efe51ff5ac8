"""Runs safe plans as SQL."""
