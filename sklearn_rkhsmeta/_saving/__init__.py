"""Saving a model, and opening one of any format."""
