"""The convex solver. It sees blocks of features and a loss, and knows no kernel."""
