"""One clustered AUC, and the comparison of two."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._inference.advice import auc_difference_advice
from clusterwmw._inference.pivot import difference_pivot
from clusterwmw._inference.result import infer
from clusterwmw._input.columns import read_column
from clusterwmw._input.parameters import check, one_of
from clusterwmw._input.values import read_values
from clusterwmw._placements.build import rank
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.demands import (
    require_groups,
    require_least_data,
)
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, complete_rows, read_layout, select
from clusterwmw._statistics.difference import effect_difference
from clusterwmw._statistics.effect import Effect, ics_effect, weighted_effect
from clusterwmw._statistics.variance import design_df
from clusterwmw._typing import Alternative, Data, NanPolicy

Weighting = Literal["cluster", "observation"]


@dataclass(frozen=True)
class AUCComparison:
    """The result of `compare_auc`."""

    auc_a: float
    auc_b: float
    variance_a: float
    variance_b: float
    difference: float
    std_error: float
    df: float
    statistic: float
    pvalue: float
    ci_low: float
    ci_high: float
    note: str = ""

    def summary(self) -> pd.DataFrame:
        """Return the fields as a table of one row."""
        return pd.DataFrame([asdict(self)], index=["score_a − score_b"])


def clustered_auc(
    y_true: Data,
    y_score: Data,
    *,
    clusters: Data,
    weighting: Weighting = "cluster",
    pos_label: Any = None,
    nan_policy: NanPolicy = "raise",
) -> float:
    """Compute the area under the ROC curve for rows that come in clusters.

    Parameters
    ----------
    y_true : array-like of shape (n_rows,)
        The two classes.
    y_score : array-like of shape (n_rows,)
        Scores that are higher for the positive class.
    clusters : array-like of shape (n_rows,) or (n_rows, n_columns)
        The patient, user or donor of each row.
    weighting : {"cluster", "observation"}, default="cluster"
        "cluster" asks how well the score ranks a typical patient's rows against another
        patient's: every cluster counts equally (p̃). "observation" asks how well it ranks a
        typical row: it equals `sklearn.metrics.roc_auc_score`, and large clusters count more.
    pos_label : label, optional
        The positive class. By default the greater label, as in scikit-learn.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.

    Returns
    -------
    float
        The chance that a positive row scores above a negative one, ties counting half.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> y, score, user = [0, 1, 1, 1, 1], [0.5, 0.1, 0.7, 0.8, 0.9], list("abccc")
    >>> cw.metrics.clustered_auc(y, score, clusters=user)
    0.5
    >>> cw.metrics.clustered_auc(y, score, clusters=user, weighting="observation")
    0.75
    """
    check(nan_policy=nan_policy)
    one_of("observation", "cluster").check("weighting", weighting)
    (sample,) = _parse(y_true, {"y_score": y_score}, clusters, pos_label, nan_policy)
    if weighting == "cluster" and sample.layout.n_clusters < 2:
        raise NotApplicableError("Too few clusters: found 1, but comparing them needs at least 2.")
    return _auc(rank(sample), weighting).value.item()


def compare_auc(
    y_true: Data,
    score_a: Data,
    score_b: Data,
    *,
    clusters: Data,
    weighting: Weighting = "cluster",
    alternative: Alternative = "two-sided",
    confidence_level: float = 0.95,
    pos_label: Any = None,
    nan_policy: NanPolicy = "raise",
) -> AUCComparison:
    """Test whether two scores for the same rows have different AUCs.

    With one row in each cluster the statistic is DeLong's. The scores are taken as given, so
    they should come from models that were not trained on these clusters.

    Parameters
    ----------
    y_true, clusters, weighting, pos_label, nan_policy
        As in `clustered_auc`. Under "omit", a row that lacks either score is left out of both.
    score_a, score_b : array-like of shape (n_rows,)
        The two scores.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that `score_a` has the larger AUC.
    confidence_level : float, default=0.95
        The level of the interval.

    Returns
    -------
    AUCComparison
        With ``auc_a``, ``auc_b``, ``variance_a``, ``variance_b``; their ``difference`` (a minus
        b) with its ``std_error``, ``ci_low`` and ``ci_high``; the t test's ``statistic``, ``df``
        and ``pvalue``; and ``summary()``, which gives all of these as a table.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> male = pups.sex == "Male"
    >>> result = cw.metrics.compare_auc(male, pups.weight, -pups.weight, clusters=pups.litter)
    >>> round(result.auc_a, 2), round(result.difference, 2)
    (0.57, 0.13)
    """
    check(
        weighting=weighting,
        alternative=alternative,
        confidence_level=confidence_level,
        nan_policy=nan_policy,
    )
    samples = _parse(
        y_true, {"score_a": score_a, "score_b": score_b}, clusters, pos_label, nan_policy
    )
    require_least_data(samples[0].layout)
    ranking, other = map(rank, samples)
    first, second = _auc(ranking, weighting), _auc(other, weighting)
    _require_modest_leverage(first, samples[0].layout)
    difference, terms = effect_difference(first, second)
    variance = (terms**2).sum(axis=-1)
    df = design_df(ranking, first.leverage, first.effective_clusters)
    pivot = difference_pivot(difference, variance, df)
    note = auc_difference_advice(
        first.value.item(), second.value.item(), first.effective_clusters.item()
    )
    if not variance.item():
        note = pivot.warnings.get(
            0, "The two scores rank the classes alike, so the interval is a point."
        )
    if note:
        warn(note)
    result = infer(pivot, "", alternative, 0.0, confidence_level)
    return AUCComparison(
        first.value.item(),
        second.value.item(),
        float((first.adjusted_influence() ** 2).sum()),
        float((second.adjusted_influence() ** 2).sum()),
        difference.item(),
        math.sqrt(pivot.variance.item()),
        df.item(),
        result.statistic.item(),
        result.pvalue.item(),
        *result.interval(),
        note,
    )


def _auc(ranking: Ranking, weighting: Weighting) -> Effect:
    return ics_effect(ranking) if weighting == "cluster" else weighted_effect(ranking, "row", "all")


def _require_modest_leverage(effect: Effect, layout: Layout) -> None:
    """Over all pairs a cluster's own count twice, so its leverage can reach 1."""
    heaviest = int(np.argmax(effect.leverage))
    if effect.leverage[0, heaviest] >= 1 - 1e-12:
        assert layout.clusters is not None
        share = layout.sizes[:, heaviest].sum() / layout.sizes.sum()
        raise NotApplicableError(
            f"Cluster {layout.clusters.tolist()[heaviest]!r} holds {share:.0%} of the rows, too "
            'many for a variance in which every row counts equally. Use weighting="cluster".'
        )


def _parse(
    y_true: Data, scores: dict[str, Data], clusters: Data, pos_label: Any, nan_policy: NanPolicy
) -> list[Sample]:
    """Return a sample for each score, on the same rows, with the positive class as group 2."""
    columns = {name: [read_column(score, name)] for name, score in scores.items()}
    layout = read_layout(columns, y_true, clusters, groups_name="y_true")
    values = {name: read_values(column, name) for name, (column,) in columns.items()}
    missing = {name: score.missing for name, score in values.items()}
    layout, rows = complete_rows(layout, missing, nan_policy, groups_name="y_true")
    require_groups(layout, several=False)
    labels = layout.groups.tolist()
    if pos_label is None:
        # Category order is ignored on purpose: a classifier's scores follow sorted order.
        try:
            pos_label = max(labels)
        except TypeError as error:
            raise ValueError(f"The classes {labels} have no order; give `pos_label`.") from error
    if (positive := layout.groups.find(pos_label)) is None:
        raise ValueError(f"`pos_label` must be one of {labels}; received {pos_label!r}.")
    layout = layout.with_reference(labels[1 - positive])
    return [Sample(select(score, rows), layout) for score in values.values()]
