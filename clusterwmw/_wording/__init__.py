"""The one place where fields become sentences."""
