"""Many outputs: their principal components, and the result of fitting them."""
