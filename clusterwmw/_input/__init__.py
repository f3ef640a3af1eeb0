"""Layer 1: read and check what the user brings."""
