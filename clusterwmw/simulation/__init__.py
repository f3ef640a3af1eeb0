"""Monte Carlo studies of any method on any design, and study planning."""

from clusterwmw.datasets._paper_designs import IgnorableDesign, InformativeDesign
from clusterwmw.simulation._designs import CustomDesign, paper_designs
from clusterwmw.simulation._pilot import plan_from_pilot
from clusterwmw.simulation._simulate import simulate
from clusterwmw.simulation._simulated_power import power_curve, required_clusters

__all__ = [
    "CustomDesign",
    "IgnorableDesign",
    "InformativeDesign",
    "paper_designs",
    "plan_from_pilot",
    "power_curve",
    "required_clusters",
    "simulate",
]
