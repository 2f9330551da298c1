"""What a fitted expansion says about its inputs: indices, intervals and the summary."""
