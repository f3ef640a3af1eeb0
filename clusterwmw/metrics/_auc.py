"""One clustered AUC, and the comparison of two.

See "Several effects at once" in docs/methods.md.
"""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_least_data
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import check, one_of, require_row_weights
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import thin_data_advice
from clusterwmw._inference.degrees_of_freedom import design_df
from clusterwmw._inference.estimate import Hypothesis
from clusterwmw._inference.intervals import difference_test
from clusterwmw._inference.notes import everywhere, single_text
from clusterwmw._inference.rounding import snap_difference, snap_residuals
from clusterwmw._inference.scales import DIFFERENCE, PROBABILITY
from clusterwmw._inference.weighted_effect import Effect, effect_difference, weighted_effect
from clusterwmw._inference.weights import Pairs
from clusterwmw._published.effects import group_influences, obuchowski_variance
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.words import Quantity, Words
from clusterwmw._typing import Alternative, Data, Floats, NanPolicy, Weighting
from clusterwmw.metrics._read_scores import read_scores

AUC = Words("AUC", "AUC for {0}", PROBABILITY)
AUC_INSIDE_CLUSTERS = Words("AUC inside clusters", "AUC inside clusters for {0}", PROBABILITY)
AUC_DIFFERENCE = Words(
    "AUC difference", "AUC of {1} − AUC of {0}", DIFFERENCE, axis_ends=("{0} better", "{1} better")
)


# The Wald interval of a difference is too narrow if an AUC is this close to 0 or 1, and the
# misranked share amounts to fewer than this many clusters.
_NEARLY_PERFECT = 0.1
_LEAST_MISRANKED = 3

_SAME_RANKING = "The two scores rank the classes alike, so the interval is a point."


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
    labels: Data = None,
    nan_policy: NanPolicy = "raise",
    pairs: Literal["between", "within"] = "between",
    sample_weight: Data = None,
    counts: Data = None,
    data: Data = None,
) -> float:
    """Compute the area under the ROC curve for rows that come in clusters.

    The area, or AUC, is the chance that a positive row scores above a negative one. By default
    every cluster counts equally, so a few users with many rows do not decide it.

    Parameters
    ----------
    y_true : array-like of shape (n_rows,)
        The classes.
    y_score : array-like of shape (n_rows,) or (n_rows, n_classes)
        Scores that are higher for the positive class, or a column for each class, as from
        ``predict_proba``. With three or more classes each is set against the rest, and the AUCs
        are averaged. Columns are matched to classes by `labels`, else by names such as "low" or
        "p_low", else in the sorted order of the classes. A doubtful match warns or is refused.
    clusters : array-like of shape (n_rows,) or (n_rows, n_columns)
        The patient, user or donor of each row.
    weighting : {"cluster", "observation", "balanced"}, default="cluster"
        What counts equally: every cluster, every row, or ("balanced") every cluster once in each
        class that it holds. Unless `pairs` is "within", "observation" takes all pairs of rows, even
        those inside a cluster, and equals `sklearn.metrics.roc_auc_score`.
    pos_label : label, optional
        The positive class. By default the greater label, as in scikit-learn.
    labels : array-like of shape (n_classes,), optional
        The class of each column of `y_score`, in the order of the columns, such as a model's
        ``classes_``. Unlike in scikit-learn, it need not be sorted. It may hold classes that
        `y_true` lacks; if it holds three or more, the AUCs of those that occur are averaged.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.
    pairs : {"between", "within"}, default="between"
        "between" asks how well the score ranks one cluster's rows against another's. "within" is
        the per-user AUC: how well it ranks the rows inside a cluster, averaged over the clusters
        that hold both classes.
    sample_weight, counts : array-like of shape (n_rows,), optional
        As in `clusterwmw.RelativeEffect.fit`.
    data : table, optional
        A pandas or Polars data frame, an Arrow table or a dict of columns. Each argument by row
        may then be the name of one of its columns, or a list of names.

    Returns
    -------
    float
        The chance that a positive row scores above a negative one, ties counting half.

    See Also
    --------
    auc_table : Adds an interval, and compares models.
    clustered_auc_scorer : The same number as a scorer for cross-validation.
    concordance : For an outcome that is a number or a time.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> y, score, user = [0, 1, 1, 1, 1], [0.5, 0.1, 0.7, 0.8, 0.9], list("abccc")
    >>> cw.metrics.clustered_auc(y, score, clusters=user)
    0.5
    >>> cw.metrics.clustered_auc(y, score, clusters=user, weighting="observation")
    0.75
    >>> proba = [[s, 1 - s] for s in score]
    >>> cw.metrics.clustered_auc(y, proba, clusters=user, weighting="observation", labels=[1, 0])
    0.75
    >>> cells = cw.datasets.load_mitosis()
    >>> round(cw.metrics.clustered_auc("truth", "votes_a", clusters="region", data=cells), 2)
    0.8
    """
    check(weighting=weighting)
    scored = read_scores(
        y_true,
        {"y_score": y_score},
        clusters,
        pos_label=pos_label,
        labels=labels,
        nan_policy=nan_policy,
        pairs=pairs,
        sample_weight=sample_weight,
        counts=counts,
        data=data,
    )
    rankings = scored.rankings("y_score")
    only_between_clusters = weighting != "observation" and pairs == "between"
    if only_between_clusters and len(rankings[0].parts) < 2:
        raise NotApplicableError("Too few clusters: found 1, but comparing them needs at least 2.")
    return float(np.mean([auc_effect(ranking, weighting, pairs).value for ranking in rankings]))


def compare_auc(
    y_true: Data,
    score_a: Data,
    score_b: Data,
    *,
    clusters: Data,
    weighting: Weighting | None = None,
    alternative: Alternative = "two-sided",
    confidence_level: float = 0.95,
    pos_label: Any = None,
    labels: Data = None,
    nan_policy: NanPolicy = "raise",
    variance_method: Literal["leverage", "obuchowski"] = "leverage",
    counts: Data = None,
    data: Data = None,
) -> AUCComparison:
    """Test whether two scores for the same rows have different AUCs.

    This is DeLong's test extended to rows that come in clusters: with one row in each cluster the
    statistic is DeLong's. The scores are taken as given, so they should come from models that were
    not trained on these clusters.

    Parameters
    ----------
    y_true, clusters, pos_label, labels, nan_policy, counts, data
        As in `clustered_auc`. Under "omit", a row that lacks either score is left out of both.
    score_a, score_b : array-like of shape (n_rows,) or (n_rows, n_classes)
        The two scores, each as `y_score` in `clustered_auc`.
    weighting : {"cluster", "observation", "balanced"}, optional
        As in `clustered_auc`. By default "cluster", or "observation" for Obuchowski's variance.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that `score_a` has the larger AUC.
    confidence_level : float, default=0.95
        The level of the interval.
    variance_method : {"leverage", "obuchowski"}, default="leverage"
        "leverage" corrects for the share of the compared pairs that each cluster takes part in. Its
        t test has few degrees of freedom if one cluster outweighs the others, so the interval is
        then wide. "obuchowski" is the method of Obuchowski (1997), on the normal distribution, in
        which every row counts equally.

    Returns
    -------
    AUCComparison
        With ``auc_a``, ``auc_b``, ``variance_a``, ``variance_b``; their ``difference`` (a minus
        b) with its ``std_error``, ``ci_low`` and ``ci_high``; the t test's ``statistic``, ``df``
        and ``pvalue``; a ``note``, also issued as a warning, where the interval is too narrow;
        and ``summary()``, which gives all of these as a table.

    See Also
    --------
    auc_table : For more models, several classes or per-user AUCs. Its difference is the second
        model less the first, the opposite of this one.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> male = pups.sex == "Male"
    >>> result = cw.metrics.compare_auc(male, pups.weight, -pups.weight, clusters=pups.litter)
    >>> round(result.auc_a, 2), round(result.difference, 2)
    (0.57, 0.13)
    """
    one_of("leverage", "obuchowski").check("variance_method", variance_method)
    if weighting is None:
        weighting = "observation" if variance_method == "obuchowski" else "cluster"
    check(weighting=weighting, alternative=alternative, confidence_level=confidence_level)
    require_row_weights(variance_method, weighting)
    scored = read_scores(
        y_true,
        {"score_a": score_a, "score_b": score_b},
        clusters,
        pos_label=pos_label,
        labels=labels,
        averages=False,
        nan_policy=nan_policy,
        counts=counts,
        data=data,
    )
    if len(scored.positives) > 1:
        raise ValueError("compare_auc takes two classes. For more, use auc_table.")
    layout = scored.samples["score_a"][0].layout
    require_least_data(layout)

    (ranking_a,) = scored.rankings("score_a")
    (ranking_b,) = scored.rankings("score_b")
    a = auc_effect(ranking_a, weighting)
    b = auc_effect(ranking_b, weighting)
    difference = snap_difference(a.value - b.value)
    advice = nearly_perfect_advice(a.value.item(), b.value.item(), a.effective_clusters.item())
    if variance_method == "obuchowski":
        variance_a, variance_b, variance = _obuchowski_variances(ranking_a, a, ranking_b, b)
        df = np.full(1, np.inf)
        if not advice:
            remedy = 'Use variance_method="leverage".'
            thin_data = thin_data_advice(np.full(1, 0.5), a.effective_clusters, df, remedy)
            advice = single_text(thin_data)
    else:
        _require_leverage_below_one(a, layout)
        variance_a, variance_b, variance = _leverage_variances(a, b)
        df = design_df(ranking_a, a.leverage, a.effective_clusters)

    hypothesis = Hypothesis(alternative, 0.0, confidence_level)
    quantity = Quantity(AUC_DIFFERENCE, ("score_b", "score_a"))
    row = difference_result(quantity, difference, variance, df, hypothesis, advice).row()
    if row["note"]:
        warn(row["note"])
    return AUCComparison(
        auc_a=a.value.item(),
        auc_b=b.value.item(),
        variance_a=variance_a.item(),
        variance_b=variance_b.item(),
        difference=row["effect"],
        std_error=row["std_error"],
        df=row["df"],
        statistic=row["statistic"],
        pvalue=row["pvalue"],
        ci_low=row["ci_low"],
        ci_high=row["ci_high"],
        note=row["note"],
    )


def auc_effect(ranking: Ranking, weighting: Weighting, pairs: Pairs = "between") -> Effect:
    """Estimate an AUC. With rows counting equally it is scikit-learn's, which takes all pairs."""
    if weighting == "observation" and pairs == "between":
        pairs = "all"
    return ranking.once(weighted_effect, weighting, pairs)


def difference_result(
    quantity: Quantity,
    difference: Floats,
    variance: Floats,
    df: Floats,
    hypothesis: Hypothesis,
    advice: str,
) -> Result:
    """Test a difference of two AUCs. Without a variance, a note on that replaces the `advice`."""
    test = difference_test(difference, variance, df, hypothesis, largest=1.0)
    if variance.item() == 0:
        advice = "" if test.warnings else _SAME_RANKING
    return Result.of(quantity, test, hypothesis, everywhere(1, advice))


def nearly_perfect_advice(first_auc: float, second_auc: float, effective_clusters: float) -> str:
    """Caution against the Wald interval for a difference when either AUC is nearly perfect."""
    misranked = min(first_auc, 1 - first_auc, second_auc, 1 - second_auc)
    if misranked >= _NEARLY_PERFECT or effective_clusters * misranked >= _LEAST_MISRANKED:
        return ""
    return (
        f"An AUC is within {misranked:.2g} of perfect, with effectively {effective_clusters:.0f} "
        "clusters in the smaller class. The interval of the difference then tends to be too "
        "narrow; read each score's own interval in auc_table too."
    )


def _leverage_variances(a: Effect, b: Effect) -> list[Floats]:
    """Return the leverage variances of two AUCs and of their difference."""
    _, difference_terms = effect_difference(a, b)
    terms_of_each = a.variance_terms(), b.variance_terms(), difference_terms
    return [(terms**2).sum(axis=-1) for terms in terms_of_each]


def _obuchowski_variances(
    ranking_a: Ranking, a: Effect, ranking_b: Ranking, b: Effect
) -> list[Floats]:
    """Return Obuchowski's variances of two AUCs and of their difference."""
    of_a = group_influences(ranking_a, a)  # (group, sample, cluster)
    of_b = group_influences(ranking_b, b)
    of_difference = snap_residuals(of_a - of_b, a.leverage, axis=(0, 2))
    return [obuchowski_variance(ranking_a, influence) for influence in (of_a, of_b, of_difference)]


def _require_leverage_below_one(effect: Effect, layout: Layout) -> None:
    """Refuse a dominant cluster. The pairs inside it count twice, so its leverage can reach 1."""
    heaviest = int(np.argmax(effect.leverage))
    if effect.leverage[0, heaviest] >= 1 - 1e-12:
        assert layout.clusters is not None
        share = layout.sizes[:, heaviest].sum() / layout.sizes.sum()
        raise NotApplicableError(
            f"Cluster {layout.clusters.tolist()[heaviest]!r} holds {share:.0%} of the rows, too "
            'many for a variance in which every row counts equally. Use weighting="cluster".'
        )
