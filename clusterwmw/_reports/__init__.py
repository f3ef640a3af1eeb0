"""Results in words: the direction of an estimate, descriptions of groups, and reports."""
