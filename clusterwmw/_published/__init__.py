"""The published methods, which keep the formulas and the numbers of their papers."""
