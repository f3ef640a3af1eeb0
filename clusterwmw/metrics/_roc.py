"""The ROC curve, with a confidence band that allows for clusters.

See "Several effects at once" in docs/methods.md.
"""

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

_N_ANGLES = 32  # the points taken on each confidence ellipse
_STEPS_PER_UNIT = 2000  # of position along a curve that is thinned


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
    (sample,) = scored.samples["y_score"]
    (ranking,) = scored.rankings("y_score")
    return curve_table(sample, ranking, weighting, confidence_level)


def require_one_positive(scored: Scored) -> None:
    """Refuse several classes, which have a curve each."""
    if len(scored.positives) > 1:
        raise ValueError(
            f"A curve needs one positive class: give `pos_label`, among {scored.positives}."
        )


def curve_table(
    sample: Sample, ranking: Ranking, weighting: Weighting, confidence_level: float
) -> pd.DataFrame:
    """Return the table of `roc_curve`."""
    require_least_data(sample.layout)
    curve = trace_curve(ranking, weighting)
    effect = weighted_effect(ranking, weighting, "between")
    df = design_df(ranking, effect.leverage, effect.effective_clusters)
    low, high = _confidence_band(curve, critical_value(confidence_level, df, "two-sided"))
    descending = ranking.table.values[::-1]
    if sample.kind == "number":
        thresholds: Any = np.append(np.inf, descending)
    else:
        thresholds = [None, *sample.as_given(descending)]
    fpr, tpr = curve.rates
    return pd.DataFrame(
        {"fpr": fpr, "tpr": tpr, "threshold": thresholds, "ci_low": low, "ci_high": high}
    )


class RocCurve(NamedTuple):
    """One sample's curve, from a threshold above all scores down to the lowest.

    The negative class is the first group, so the rates are the false and then the true positive.
    """

    rates: Floats  # (group, threshold): the share at or above it
    variances: Floats  # (group, threshold)
    covariance: Floats  # (threshold)
    concentration: Floats  # (group, 1): C_g, one over the effective clusters


def trace_curve(ranking: Ranking, weighting: RowWeighting) -> RocCurve:
    """Return both rates at every threshold, with their cluster sandwich covariance.

    Let U_gl be cluster l's share of group g's weight, and A_gl the part of that share at or above
    the threshold. The rate is R_g = Σ_l A_gl. The cluster's residual, with the HC2 correction, is
    (A_gl − R_g U_gl) / √(1 − U_gl). The covariance of two rates is the sum over clusters of the
    products of their residuals.
    """
    weights = ranking.once(row_weights, weighting)
    # The next three are (group, 1, cluster).
    row_shares = weights.per_row / weights.per_stratum
    cluster_shares = weights.per_cell / weights.per_stratum  # U_gl
    hc2_factors = 1 / np.sqrt(1 - cluster_shares)
    n_values = len(ranking.table.values)
    entries = [ranking.cells_of(group).entries() for group in (0, 1)]

    def weight_at_or_above(per_row: Floats, group: int) -> Floats:
        return _cumulate_from_top(ranking.weights_by_value(per_row, group))

    rates = np.array([weight_at_or_above(row_shares, group) for group in (0, 1)])
    rates /= rates[:, -1:]

    def half_covariance(g: int, h: int) -> Floats:
        """Return what, added to the same for (h, g), is the covariance of R_g and R_h."""
        factor = hc2_factors[g] * hc2_factors[h]  # it multiplies each term of the sums below
        # Σ_l A_gl A_hl. It grows as each row of g passes the threshold, by that row's pairs with
        # the higher rows of h in its cluster. So no table of clusters by thresholds is needed.
        clusters, value_codes, mass, _ = entries[g]
        mass_above = ranking.tally.totals[h, 0].take(clusters)
        mass_above -= CumulativeMass(entries[h], n_values).place(entries[g])
        pair_weight = (factor * row_shares[g] * row_shares[h])[0]
        increments = pair_weight.take(clusters) * mass * mass_above
        half = _cumulate_from_top(np.bincount(value_codes, increments, n_values))
        # Less R_h Σ_l A_gl U_hl.
        half -= rates[h] * weight_at_or_above(row_shares * factor * cluster_shares[h], g)
        # Plus half of R_g R_h Σ_l U_gl U_hl.
        overlap = (factor * cluster_shares[g] * cluster_shares[h]).sum()
        half += rates[g] * rates[h] * overlap / 2
        return half

    variances = np.maximum([2 * half_covariance(group, group) for group in (0, 1)], 0)
    covariance = half_covariance(0, 1) + half_covariance(1, 0)
    concentration = (cluster_shares**2).sum(axis=-1)
    return RocCurve(rates, variances, covariance, concentration)


def _cumulate_from_top(by_value: Array) -> Floats:
    """Turn amounts at each distinct value (value) into totals at or above each (threshold)."""
    return np.append(0.0, by_value[::-1].cumsum())


def _confidence_band(curve: RocCurve, critical: Floats) -> tuple[Floats, Floats]:
    """Return the lower and the upper edge of the band at each point of the curve.

    At a threshold both rates are uncertain, within an ellipse. The edge of all these ellipses lies
    one standard error of TPR − slope × FPR, times the quantile, from the curve: so the band allows
    for the uncertain threshold without an estimate of the slope. Score intervals bend the ellipses
    to stay inside the square.
    """
    # A long curve is thinned evenly on the arcsine scale, on which a rate's error is constant.
    kept = thin_curve(np.arcsin(np.sqrt(curve.rates.clip(0, 1))).sum(axis=0))
    rates = curve.rates[:, kept]
    variances = curve.variances[:, kept]

    # The variance shrinks toward that of clusters that act as one row, so that it cannot vanish.
    concentration = curve.concentration
    binomial = 4 * rates * (1 - rates)
    variance_at_half = (variances + concentration**2 / 4) / (binomial + concentration)
    test = ScoreTest(rates, variances, np.full(1, np.inf), "greater", variance_at_half)

    # With correlation cos(phase), the ellipse is (cos(angle), cos(angle − phase)) on the scale of
    # the two statistics, times the critical value.
    product_of_errors = np.sqrt((binomial * variance_at_half).prod(axis=0))
    correlation = ratio(curve.covariance[kept], product_of_errors).clip(-1, 1)
    phase = np.arccos(correlation)

    fpr, tpr = curve.rates
    low = high = tpr
    for angle in np.linspace(0, 2 * np.pi, _N_ANGLES, endpoint=False):
        statistics = critical * np.cos([np.full(len(kept), angle), angle - phase])
        # The points at one angle of all the ellipses form a curve, which must not fall.
        on_ellipses = test.interval_at(statistics).low
        moved_fpr, moved_tpr = np.maximum.accumulate(on_ellipses, axis=1)
        edge = np.interp(fpr, moved_fpr, moved_tpr, left=0, right=1)
        low = np.minimum(low, edge)
        high = np.maximum(high, edge)
    low[-1] = 1  # every curve ends there
    return low, high


def thin_curve(positions: Floats) -> Integers:
    """Given ascending positions along a curve, return the first and last point of each step."""
    enters_next_step = np.diff(np.floor(_STEPS_PER_UNIT * positions)) > 0
    is_first = np.r_[True, enters_next_step]
    is_last = np.r_[enters_next_step, True]
    return np.flatnonzero(is_first | is_last)
