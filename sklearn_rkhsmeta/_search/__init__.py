"""Choosing the penalties on held-out rows. Nothing here knows a marginal likelihood."""
