"""The functions that a group may use on the training rows: one block a group."""
