"""Where the classes and functions that users' stored files name have moved to.

A pickle names a class or a function by its module, and the simulation cache hashes that name. So
when a public one moves, or a private one that a pickle names, it needs an entry here.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# From a released path to today's, both inside the package.
MOVED = {
    "_estimators.brunner_munzel.BrunnerMunzel": "_published.effects.BrunnerMunzel",
    "_estimators.ckh.CKHEffect": "_published.effects.CKHEffect",
    "_estimators.factorial.FactorialEffects": "_estimands.factorial.FactorialEffects",
    "_estimators.ics.ICSRelativeEffect": "_published.effects.ICSRelativeEffect",
    "_estimators.informative_size.InformativeSizeTest": (
        "_published.informative_size.InformativeSizeTest"
    ),
    "_estimators.location.LocationShift": "_estimands.location_shift.LocationShift",
    "_estimators.paired.PairedEffect": "_estimands.paired.PairedEffect",
    "_estimators.paired_shift.PairedShift": "_estimands.paired.PairedShift",
    "_estimators.pairwise.PairwiseEffects": "_estimands.pairwise.PairwiseEffects",
    "_estimators.pairwise.SimultaneousIntervals": "_estimands.pairwise.SimultaneousIntervals",
    "_estimators.pairwise._Family": "_migrations.OldRecord",
    "_estimators.rank_tests.DattaSattenTest": "_published.rank_sum_tests.DattaSattenTest",
    "_estimators.rank_tests.DuttaDattaTest": "_published.rank_sum_tests.DuttaDattaTest",
    "_estimators.relative.RelativeEffect": "_estimands.relative_effect.RelativeEffect",
    "_estimators.resampling.HoffmanWCR": "_published.resampling.HoffmanWCR",
    "_estimators.resampling.SingleResampleWCR": "_published.resampling.SingleResampleWCR",
    "_estimators.rosner_glynn_lee.RosnerGlynnLeeTest": (
        "_published.rosner_glynn_lee.RosnerGlynnLeeTest"
    ),
    "_estimators.signed_rank.SignedRankTest": "_published.signed_rank.SignedRankTest",
    "_estimators.survival.SurvivalEffect": "_estimands.survival.SurvivalEffect",
    "_estimators.trend.TrendEffect": "_estimands.trend.TrendEffect",
    "_inference.factorial.CellPivot": "_migrations.OldCellPivot",
    "_inference.max_t.MaxT": "_inference.multiplicity.MaxT",
    "_inference.pivot.ConfidenceInterval": "_inference.intervals.ConfidenceInterval",
    "_inference.pivot.Pivot": "_migrations.OldPivot",
    "_inference.result.Result": "_migrations.OldRecord",
    "_inference.shift.ShiftPivot": "_migrations.OldShiftPivot",
    "_inference.shift.ShiftSearch": "_migrations.OldSearch",
    "_inference.shift._Probe": "_estimands.median_shift.Probe",
    "_input.labels.Labels": "_data.label_codes.Labels",
    "_placements.shifts.Shiftable": "_estimands.median_shift.Shiftable",
    "_sample.design.SampleDesign": "_data.layout.SampleDesign",
    "_sample.layout.Tally": "_data.layout.Tally",
    "_sample.parts.Parts": "_data.layout.Parts",
    "_statistics.covariates.Adjustment": "_inference.estimate.Adjustment",
    "_statistics.effect.Effect": "_migrations.OldRecord",
    "_workflows.functions.PlainFunction": "_workflows.user_methods.PlainFunction",
    "_workflows.selection.SelectByEffect": "_workflows.feature_selection.SelectByEffect",
    "datasets._cells.CellData": "datasets._examples.CellData",
    "datasets._cells.make_cells": "datasets._examples.make_cells",
    "datasets._designs.BuiltInDesign": "datasets._paper_designs.BuiltInDesign",
    "datasets._designs.ClusteredData": "datasets._paper_designs.ClusteredData",
    "datasets._designs.IgnorableDesign": "datasets._paper_designs.IgnorableDesign",
    "datasets._designs.InformativeDesign": "datasets._paper_designs.InformativeDesign",
    "datasets._experiments.make_ab_test": "datasets._examples.make_ab_test",
    "datasets._experiments.make_heavy_users": "datasets._examples.make_heavy_users",
    "datasets._experiments.make_replicates": "datasets._examples.make_replicates",
    "datasets._experiments.make_trial": "datasets._examples.make_trial",
    "datasets._synthetic.make_ignorable_clusters": (
        "datasets._paper_designs.make_ignorable_clusters"
    ),
    "datasets._synthetic.make_informative_clusters": (
        "datasets._paper_designs.make_informative_clusters"
    ),
    "metrics._concordance._Scorer": "metrics._scorers._ConcordanceScorer",
    "metrics._concordance._routed_concordance": "metrics._scorers._routed_concordance",
    "metrics._concordance.concordance_scorer": "metrics._scorers.concordance_scorer",
    "metrics._scorer._Scorer": "metrics._scorers._AUCScorer",
    "metrics._scorer._routed_clustered_auc": "metrics._scorers._routed_clustered_auc",
    "metrics._scorer.clustered_auc_scorer": "metrics._scorers.clustered_auc_scorer",
    "metrics._table.auc_table": "metrics._auc_table.auc_table",
    "plot._at_risk.AtRiskTable": "plot._survival_artists.AtRiskTable",
    "plot._at_risk.RiskSet": "plot._survival_artists.RiskSet",
    "plot._data.cluster_sizes": "plot._cluster_sizes.cluster_sizes",
    "plot._data.distributions": "plot._distributions.distributions",
    "plot._horizon.HorizonLabel": "plot._survival_artists.HorizonLabel",
    "plot._leaders.Leaders": "plot._label_placement.Leaders",
    "simulation._planning.StudySize": "simulation._simulated_power.StudySize",
    "simulation._planning.power_curve": "simulation._simulated_power.power_curve",
    "simulation._planning.required_clusters": "simulation._simulated_power.required_clusters",
}


def register_old_paths() -> None:
    """Make each released path importable, so that pickles find what they name."""
    for old_path in MOVED:
        old_module = f"clusterwmw.{old_path}".rpartition(".")[0]
        old_package = old_module.rpartition(".")[0]
        for name in (old_package, old_module):
            sys.modules.setdefault(name, ModuleType(name))
        # Only on demand, since the plots' artists import matplotlib.
        vars(sys.modules[old_module])["__getattr__"] = partial(_find_moved, old_module)


def _find_moved(old_module: str, old_name: str) -> Any:
    path = MOVED.get(f"{old_module.removeprefix('clusterwmw.')}.{old_name}")
    if path is None:
        raise AttributeError(f"module {old_module!r} has no attribute {old_name!r}")
    module, _, name = f"clusterwmw.{path}".rpartition(".")
    return getattr(import_module(module), name)


def released_name(module: str, name: str) -> tuple[str, str]:
    """Return the module and the name under which the simulation cache knows an object of today."""
    owner = name.partition(".")[0]  # a method has moved with its class
    for old_path, path in MOVED.items():
        if f"clusterwmw.{path}" == f"{module}.{owner}":
            old_module, _, old_owner = f"clusterwmw.{old_path}".rpartition(".")
            return old_module, old_owner + name.removeprefix(owner)
    return module, name
