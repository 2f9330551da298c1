"""What a fitted model says of its output: its law, the chance of an event, and what drives it."""
