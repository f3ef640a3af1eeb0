"""The ROC curve with a band that allows for clusters."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_least_data
from clusterwmw._data.parameters import check
from clusterwmw._data.sample import Sample
from clusterwmw._inference.degrees_of_freedom import design_df
from clusterwmw._inference.intervals import ScoreTest, critical_value
from clusterwmw._inference.rounding import ratio
from clusterwmw._inference.weighted_effect import weighted_effect
from clusterwmw._inference.weights import RowWeighting, row_weights
from clusterwmw._ranking.ranking import CumulativeMass, Ranking
from clusterwmw._typing import Array, Data, Floats, Integers, NanPolicy, Weighting
from clusterwmw.metrics._read_scores import Scored, read_scores


def roc_curve(
    y_true: Data,
    y_score: Data,
    *,
    clusters: Data,
    weighting: Weighting = "cluster",
    confidence_level: float = 0.95,
    pos_label: Any = None,
    labels: Data = None,
    nan_policy: NanPolicy = "raise",
    sample_weight: Data = None,
    counts: Data = None,
    data: Data = None,
) -> pd.DataFrame:
    """Compute the ROC curve for rows that come in clusters, with a confidence band.

    Rows are weighted as in `clustered_auc`, so by default every cluster counts equally. The band is
    pointwise: it holds at each false positive rate, not for the whole curve at once.

    The area under the curve takes all pairs of rows. Under "observation" it is the AUC. Under the
    other weightings the AUC leaves out the pairs inside a cluster, so the two differ by at most
    the share of those pairs, about one over the number of clusters.

    Parameters
    ----------
    y_true, clusters, weighting, pos_label, labels, nan_policy, sample_weight, counts, data
        As in `clustered_auc`. With three or more classes, `pos_label` is set against the rest.
    y_score : array-like of shape (n_rows,) or (n_rows, n_classes)
        Scores that are higher for the positive class, or a column for each class.
    confidence_level : float, default=0.95
        The level of the band at each false positive rate.

    Returns
    -------
    pandas.DataFrame
        A row for each ``threshold``, from one above all scores downward: ``fpr`` and ``tpr``, the
        shares of each class that score at least that; and ``ci_low`` and ``ci_high``, the band for
        the true positive rate at that false positive rate. Under "observation", the first three are
        what scikit-learn's function gives with ``drop_intermediate=False``.

    See Also
    --------
    clusterwmw.plot.roc : Draws the curve and its band.
    auc_table : The AUC with an interval.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> cells = cw.datasets.load_mitosis()
    >>> curve = cw.metrics.roc_curve(cells.truth, cells.votes_a, clusters=cells.region)
    >>> curve.threshold.tolist()
    [inf, 5.0, 4.0, 3.0, 2.0, 1.0, 0.0]
    """
    check(weighting=weighting, confidence_level=confidence_level)
    scored = read_scores(
        y_true,
        {"y_score": y_score},
        clusters,
        pos_label=pos_label,
        labels=labels,
        averages=False,
        nan_policy=nan_policy,
        sample_weight=sample_weight,
        counts=counts,
        data=data,
    )
    require_one_positive(scored)
    (sample,), (ranking,) = scored.samples["y_score"], scored.rankings("y_score")
    return curve_table(sample, ranking, weighting, confidence_level)


def require_one_positive(scored: Scored) -> None:
    """Refuse several classes, which have a curve each."""
    if len(scored.positives) > 1:
        raise ValueError(
            f"A curve needs one positive class: give `pos_label`, among {scored.positives}."
        )


def curve_table(
    sample: Sample, ranking: Ranking, weighting: Weighting, level: float
) -> pd.DataFrame:
    """Return the table of `roc_curve`."""
    require_least_data(sample.layout)
    curve, effect = (
        roc(ranking, weighting),
        weighted_effect(ranking, weighting, "between"),
    )
    df = design_df(ranking, effect.leverage, effect.effective_clusters)
    low, high = roc_band(curve, critical_value(level, df, "two-sided"))
    values = ranking.table.values[::-1]
    if sample.kind == "number":
        thresholds: Any = np.append(np.inf, values)
    else:
        thresholds = [None, *sample.as_given(values)]
    fpr, tpr = curve.rates
    return pd.DataFrame(
        {"fpr": fpr, "tpr": tpr, "threshold": thresholds, "ci_low": low, "ci_high": high}
    )


class RocCurve(NamedTuple):
    """One sample's curve, from a threshold above all scores down to the lowest. Group 1 is first."""

    rates: Floats  # (group, threshold): the share at or above it
    variances: Floats  # (group, threshold)
    covariance: Floats  # (threshold)
    concentration: Floats  # (group, 1): C_g, one over the effective clusters


def roc(ranking: Ranking, weighting: RowWeighting) -> RocCurve:
    """Trace the curve. Each sum over clusters is updated as a row passes the threshold."""
    per_row, per_cell, totals = ranking.once(row_weights, weighting)
    per_row, shares = per_row / totals, per_cell / totals
    n_levels, entries = len(ranking.table.values), [ranking.cells_of(g).entries() for g in (0, 1)]
    stretch = 1 / np.sqrt(1 - shares)

    def above(weights: Floats, group: int) -> Floats:
        return _from_the_top(ranking.weights_by_value(weights, group))

    rates = np.array([above(per_row, group) for group in (0, 1)])
    rates /= rates[:, -1:]

    def half_product(own: int, other: int) -> Floats:
        """With the same for `other` and `own`, Σ_l of the product of their residuals in l."""
        both = stretch[own] * stretch[other]
        clusters, levels, mass, _ = entries[own]
        higher = ranking.tally.totals[other, 0].take(clusters)
        higher -= CumulativeMass(entries[other], n_levels).place(entries[own])
        steps = (both * per_row[own] * per_row[other])[0].take(clusters) * mass * higher
        return np.asarray(
            _from_the_top(np.bincount(levels, steps, n_levels))
            - rates[other] * above(per_row * both * shares[other], own)
            + rates[own] * rates[other] * (both * shares[own] * shares[other]).sum() / 2
        )

    variances = np.maximum([2 * half_product(group, group) for group in (0, 1)], 0)
    covariance = half_product(0, 1) + half_product(1, 0)
    return RocCurve(rates, variances, covariance, (shares**2).sum(axis=-1))


def _from_the_top(by_level: Array) -> Floats:
    return np.append(0.0, by_level[::-1].cumsum())


_ANGLES = 32
_STEPS = 2000  # to a unit of position


def thin_curve(positions: Floats) -> Integers:
    """Given ascending positions along a curve, return the first and last point of each step."""
    moves = np.diff(np.floor(_STEPS * positions)) > 0
    return np.flatnonzero(np.r_[True, moves] | np.r_[moves, True])


def roc_band(curve: RocCurve, critical_value: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper edge at each point of the curve."""
    # A long curve is thinned evenly on the scale on which a rate's error is constant.
    kept = thin_curve(np.arcsin(np.sqrt(curve.rates.clip(0, 1))).sum(axis=0))
    rates, variances, shrinkage = (
        curve.rates[:, kept],
        curve.variances[:, kept],
        curve.concentration,
    )
    # The variance shrinks toward that of clusters that act as one row, so that it cannot vanish.
    at_half = (variances + shrinkage**2 / 4) / (4 * rates * (1 - rates) + shrinkage)
    moderated = np.sqrt((4 * rates * (1 - rates) * at_half).prod(axis=0))
    turn = np.arccos(ratio(curve.covariance[kept], moderated).clip(-1, 1))
    pivot = ScoreTest(rates, variances, np.full(1, np.inf), "greater", at_half)
    fpr, (low, high) = curve.rates[0], np.tile(curve.rates[1], (2, 1))
    for angle in np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False):
        steps = critical_value * np.cos([np.full(len(kept), angle), angle - turn])
        x, y = np.maximum.accumulate(pivot.interval_at(steps).low, axis=1)
        edge = np.interp(fpr, x, y, left=0, right=1)
        low, high = np.minimum(low, edge), np.maximum(high, edge)
    low[-1] = 1  # every curve ends there
    return low, high
