"""Plumbing that knows nothing of the problem."""
