"""A fitted model's prediction as a short sequence of array operations.

Each builder takes a part of the saved state, lays its numbers out once, and returns a formula. A
formula handles all inputs, terms and draws in one operation each, so a few rows cost little. It
has no branch on the data, so it also runs on the `Traced` arrays that record an ONNX graph. Rows
run along the last axis throughout.

The classes' own methods give the same values, and are quicker on many rows. A change to what one
of them predicts needs the same change here: tests/questions/test_export.py compares the two.
"""
