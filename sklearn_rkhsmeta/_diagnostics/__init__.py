"""Reasons to doubt the indices: one function for each kind of caution."""
