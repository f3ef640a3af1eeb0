"""The one ranking kernel."""
