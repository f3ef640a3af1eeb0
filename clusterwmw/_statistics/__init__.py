"""Layer 4: effects, variances and test statistics, as pure functions of a ranking."""
