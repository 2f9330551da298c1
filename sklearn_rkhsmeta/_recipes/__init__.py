"""One short recipe for each cross-validated method."""
