"""The result of a fit, of which every question is a function."""
