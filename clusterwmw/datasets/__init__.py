"""Real and simulated clustered data."""

from clusterwmw.datasets._real import fetch_alcohol_use, load_rat_pups

__all__ = ["fetch_alcohol_use", "load_rat_pups"]
