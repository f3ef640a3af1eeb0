"""Plots. They need matplotlib, which the ``plot`` extra installs."""

from clusterwmw.plot._cluster_sizes import cluster_sizes
from clusterwmw.plot._clusters import clusters
from clusterwmw.plot._curves import curves
from clusterwmw.plot._distributions import distributions
from clusterwmw.plot._forest import forest
from clusterwmw.plot._influence import influence
from clusterwmw.plot._interaction import interaction
from clusterwmw.plot._roc import roc
from clusterwmw.plot._survival import survival
from clusterwmw.plot._volcano import volcano

__all__ = [
    "cluster_sizes",
    "clusters",
    "curves",
    "distributions",
    "forest",
    "influence",
    "interaction",
    "roc",
    "survival",
    "volcano",
]
