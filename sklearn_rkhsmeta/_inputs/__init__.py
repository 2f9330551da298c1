"""From a user's table and settings to plain arrays: columns, laws and groups."""
