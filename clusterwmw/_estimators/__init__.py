"""Layer 6: thin scikit-learn estimators."""
