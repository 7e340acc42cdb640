"""Runs suffix sorters side by side and measures them from outside."""


class BenchError(Exception):
    """A failure that ends the benchmark with one message."""
