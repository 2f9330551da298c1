"""The saved state of many outputs, and the principal components that they may be mixed from."""
