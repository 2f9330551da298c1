"""The public functions that put a question to a fitted model."""
