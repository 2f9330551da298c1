"""The saved state of one response: its expansion, its posterior and its cautions."""
