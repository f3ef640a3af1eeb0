"""Layer 2: the validated, immutable sample."""
