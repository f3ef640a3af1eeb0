"""The ROC curve with a band that allows for clusters."""

from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_least_data
from clusterwmw._data.parameters import check
from clusterwmw._data.sample import Sample
from clusterwmw._inference.degrees_of_freedom import design_df
from clusterwmw._inference.intervals import critical_value
from clusterwmw._inference.weighted_effect import weighted_effect
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Data, NanPolicy, Weighting
from clusterwmw.metrics._roc_band import roc, roc_band
from clusterwmw.metrics._scores import Scored, read_scores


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
