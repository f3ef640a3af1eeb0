"""Layer 3: the one ranking kernel."""
