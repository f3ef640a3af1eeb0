"""Several methods, or several outcomes, at once."""
