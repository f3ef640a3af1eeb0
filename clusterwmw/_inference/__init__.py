"""Layer 5: from a statistic to a p-value and an interval."""
