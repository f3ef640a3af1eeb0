"""Wilcoxon-Mann-Whitney effects, tests and intervals for clustered data."""

from clusterwmw import datasets, metrics, plot, simulation
from clusterwmw._estimators.brunner_munzel import BrunnerMunzel
from clusterwmw._estimators.ckh import CKHEffect
from clusterwmw._estimators.factorial import FactorialEffects
from clusterwmw._estimators.ics import ICSRelativeEffect
from clusterwmw._estimators.informative_size import InformativeSizeTest
from clusterwmw._estimators.location import LocationShift
from clusterwmw._estimators.paired import PairedEffect
from clusterwmw._estimators.paired_shift import PairedShift
from clusterwmw._estimators.pairwise import PairwiseEffects
from clusterwmw._estimators.rank_tests import DattaSattenTest, DuttaDattaTest
from clusterwmw._estimators.relative import RelativeEffect
from clusterwmw._estimators.resampling import HoffmanWCR, SingleResampleWCR
from clusterwmw._estimators.rosner_glynn_lee import RosnerGlynnLeeTest
from clusterwmw._estimators.signed_rank import SignedRankTest
from clusterwmw._estimators.survival import SurvivalEffect
from clusterwmw._estimators.trend import TrendEffect
from clusterwmw._workflows.compare import compare
from clusterwmw._workflows.methods import paper_methods
from clusterwmw._workflows.screen import screen
from clusterwmw._workflows.selection import SelectByEffect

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
