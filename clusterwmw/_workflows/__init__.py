"""Layer 7: several methods, or several outcomes, at once."""
