"""The one face that a saved state of any kind shows to every question."""
