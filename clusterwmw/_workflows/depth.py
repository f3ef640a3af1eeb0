"""Warn when the rows of one group have more non-zero entries than those of the other."""

from dataclasses import replace

import numpy as np

from clusterwmw._data.checks import require_few_for_pooling
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout
from clusterwmw._data.sample import complete_rows
from clusterwmw._data.wide_tables import Features, nonzero_shares, read_features
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._estimands.relative_effect import RelativeEffect
from clusterwmw._workflows.columns import run_slab
from clusterwmw._workflows.contrasts import Contrast, list_contrasts
from clusterwmw._workflows.native import Native
from clusterwmw._workflows.plan import Plan

_FEWEST_COLUMNS = 20
_LEVEL, _LEAST_DISTANCE = 0.05, 0.1
_APART = 0.4  # beyond this distance from ½, a ceiling can keep the p-value of few clusters up
_HARM = (
    "If that comes from how much was recorded of each row (sequencing depth, time observed), it "
    "moves the ranks of every sparse column, even after normalising, and many discoveries can be "
    "false."
)


def warn_of_depth(features: Features, plan: Plan) -> None:
    """Screen each row's share of non-zero entries, if the table is like one of sparse counts."""
    if len(features.names) < _FEWEST_COLUMNS or (depths := nonzero_shares(features)) is None:
        return
    try:
        probe = _probe(plan)
        screened = run_slab(probe, read_features(depths[:, np.newaxis]))
    except NotApplicableError:  # the user's method needs less data than ours
        return
    own = screened.lines.columns()
    distances = abs(own["effect"] - 0.5)
    evident = (own["pvalue"] < _LEVEL) | (distances > _APART)
    flagged = np.flatnonzero(evident & (distances > _LEAST_DISTANCE))
    if not len(flagged):
        return
    worst = flagged[distances[flagged].argmax()]
    labels = probe.contrasts[worst].labels(probe.layout.groups.tolist())
    means = screened.averages[0, :, worst] * len(features.names)
    deep = int(own["effect"][worst] > 0.5)
    among = f" in {len(flagged)} of {len(distances)} contrasts" * (len(distances) > 1)
    if plan.layout.predictor is not None:
        warn(
            f"Depth changes along the predictor: a row has {means[0]:,.1f} non-zero entries on "
            f"average in its lower half, and {means[1]:,.1f} in its upper half. {_HARM} Thin the "
            "raw counts binomially to one row total."
        )
        return
    warn(
        f"The groups differ in depth{among}: a row has {means[deep]:,.1f} non-zero entries on "
        f"average in group {labels[deep]!r}, and {means[1 - deep]:,.1f} in {labels[1 - deep]!r}. "
        f"{_HARM} Thin the deeper group's raw counts binomially to the same mean row total; "
        "or else, which can help less, pass strata=pd.qcut(row_totals, 5)."
    )


def _probe(plan: Plan) -> Plan:
    """Set up RelativeEffect for the same rows, weights, strata and contrasts as a screen has."""
    traits, layout, labelled = plan.method.traits, _plain(plan.layout), plan.labelled
    probe, contrasts = RelativeEffect(nan_policy="omit"), plan.contrasts
    probe.set_params(
        weighting="balanced" if traits.weighting == "split cluster" else traits.weighting,
        pairs=traits.pairs,
    )
    if labelled is None:  # the user's own estimator deals with missing labels itself
        layout, labelled = complete_rows(layout, {}, "omit", quiet=True)
    if contrasts == [Contrast()] and len(layout.groups) != 2:
        require_few_for_pooling(layout)
        contrasts = list_contrasts("rest", layout)
    return Plan(Native(probe), layout, labelled, contrasts, np.zeros(len(layout.groups)))


def _plain(layout: Layout) -> Layout:
    """Drop the covariates, which do not remove confounding, and give each row a cluster."""
    if layout.clusters is None:
        rows = np.arange(len(layout.groups.codes))
        layout = replace(layout, clusters=Labels(rows, rows))
    if layout.strata is not None and layout.scope == "all":
        layout = replace(layout, scope="stratum")
    return layout if layout.covariates is None else replace(layout, covariates=None)
