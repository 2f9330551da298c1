"""Making a learned expansion monotone in some inputs; start at `projection.py`."""
