"""Wilcoxon-Mann-Whitney effects, tests and intervals for clustered data."""

from clusterwmw import datasets, metrics, plot, simulation
from clusterwmw._estimands.factorial import FactorialEffects
from clusterwmw._estimands.location_shift import LocationShift
from clusterwmw._estimands.paired import PairedEffect, PairedShift
from clusterwmw._estimands.pairwise import PairwiseEffects
from clusterwmw._estimands.relative_effect import RelativeEffect
from clusterwmw._estimands.survival import SurvivalEffect
from clusterwmw._estimands.trend import TrendEffect
from clusterwmw._moved import register_old_paths
from clusterwmw._published.effects import BrunnerMunzel, CKHEffect, ICSRelativeEffect
from clusterwmw._published.informative_size import InformativeSizeTest
from clusterwmw._published.rank_sum_tests import DattaSattenTest, DuttaDattaTest
from clusterwmw._published.resampling import HoffmanWCR, SingleResampleWCR
from clusterwmw._published.rosner_glynn_lee import RosnerGlynnLeeTest
from clusterwmw._published.signed_rank import SignedRankTest
from clusterwmw._workflows.compare import compare
from clusterwmw._workflows.feature_selection import SelectByEffect
from clusterwmw._workflows.methods import paper_methods
from clusterwmw._workflows.screen import screen

register_old_paths()

__version__ = "0.1.0"

__all__ = [
    "BrunnerMunzel",
    "CKHEffect",
    "DattaSattenTest",
    "DuttaDattaTest",
    "FactorialEffects",
    "HoffmanWCR",
    "ICSRelativeEffect",
    "InformativeSizeTest",
    "LocationShift",
    "PairedEffect",
    "PairedShift",
    "PairwiseEffects",
    "RelativeEffect",
    "RosnerGlynnLeeTest",
    "SelectByEffect",
    "SignedRankTest",
    "SingleResampleWCR",
    "SurvivalEffect",
    "TrendEffect",
    "compare",
    "datasets",
    "metrics",
    "paper_methods",
    "plot",
    "screen",
    "simulation",
]
