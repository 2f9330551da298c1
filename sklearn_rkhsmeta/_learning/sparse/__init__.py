"""The sparse process, and the search for its groups and kernels."""
