"""Real and simulated clustered data."""

from clusterwmw.datasets._real import (
    fetch_alcohol_use,
    fetch_retinopathy,
    load_mitosis,
    load_rat_pups,
)
from clusterwmw.datasets._synthetic import make_ignorable_clusters, make_informative_clusters

__all__ = [
    "fetch_alcohol_use",
    "fetch_retinopathy",
    "load_mitosis",
    "load_rat_pups",
    "make_ignorable_clusters",
    "make_informative_clusters",
]
