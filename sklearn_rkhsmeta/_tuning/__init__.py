"""What is chosen from the data: kernels, group weights and penalties."""
