"""From ranked samples to an estimate, its test and its interval: what all estimands share."""
