"""Real and simulated clustered data."""

from clusterwmw.datasets._examples import (
    make_ab_test,
    make_cells,
    make_heavy_users,
    make_replicates,
    make_trial,
)
from clusterwmw.datasets._paper_designs import make_ignorable_clusters, make_informative_clusters
from clusterwmw.datasets._real import (
    fetch_alcohol_use,
    fetch_retinopathy,
    load_mitosis,
    load_rat_pups,
)

__all__ = [
    "fetch_alcohol_use",
    "fetch_retinopathy",
    "load_mitosis",
    "load_rat_pups",
    "make_ab_test",
    "make_cells",
    "make_heavy_users",
    "make_ignorable_clusters",
    "make_informative_clusters",
    "make_replicates",
    "make_trial",
]
