"""Read and check what the user brings."""
