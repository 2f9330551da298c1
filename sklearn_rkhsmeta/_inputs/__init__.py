"""From a user's table and settings to one description of a study: its inputs and its runs."""
