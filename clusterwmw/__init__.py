"""Wilcoxon-Mann-Whitney effects, tests and intervals for clustered data."""

from clusterwmw import datasets, simulation
from clusterwmw._estimators.brunner_munzel import BrunnerMunzel
from clusterwmw._estimators.ckh import CKHEffect
from clusterwmw._estimators.ics import ICSRelativeEffect
from clusterwmw._estimators.rank_tests import DattaSattenTest
from clusterwmw._estimators.resampling import HoffmanWCR, SingleResampleWCR
from clusterwmw._workflows.compare import compare
from clusterwmw._workflows.methods import paper_methods

__version__ = "0.1.0"

__all__ = [
    "BrunnerMunzel",
    "CKHEffect",
    "DattaSattenTest",
    "HoffmanWCR",
    "ICSRelativeEffect",
    "SingleResampleWCR",
    "compare",
    "datasets",
    "paper_methods",
    "simulation",
]
