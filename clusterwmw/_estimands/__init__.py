"""What we estimate. Each file has an estimand's formulas, cautions and words, or the shared fit."""
