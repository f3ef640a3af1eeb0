"""The AUCs of several models with their intervals, or their differences.

See "Several effects at once" in docs/methods.md.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_least_data
from clusterwmw._data.column_names import look_up
from clusterwmw._data.parameters import RULES, check, list_pairs
from clusterwmw._estimands.pairwise import PairFamily
from clusterwmw._estimands.result import moderated_result, with_smallest_pvalue
from clusterwmw._inference.estimate import Estimate, Hypothesis
from clusterwmw._inference.moderated_variance import mean_of_effects, moderated_effect
from clusterwmw._inference.multiplicity import max_t_of_differences
from clusterwmw._inference.notes import single_text
from clusterwmw._inference.rounding import snap_difference
from clusterwmw._inference.smallest_pvalue import Comparison
from clusterwmw._inference.weights import Pairs
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.words import Quantity
from clusterwmw._typing import Data, Integers, NanPolicy, Weighting
from clusterwmw._workflows.cautions import silence, warn_of_rows
from clusterwmw._workflows.levels import Levels, read_levels, rereading, warn_of_fewer_groups
from clusterwmw.metrics._auc import (
    AUC,
    AUC_DIFFERENCE,
    AUC_INSIDE_CLUSTERS,
    auc_effect,
    difference_result,
    nearly_perfect_advice,
)
from clusterwmw.metrics._read_scores import (
    Matched,
    Scored,
    is_dict_of_models,
    look_up_models,
    match_models,
    score_arguments,
    spell_models,
)
from clusterwmw.metrics._score_columns import shown

_MOST_FOR_ALL_PAIRS = 100
_MOST_TERMS = 500_000_000  # models times clusters: each copy of them takes 4 GB

# The columns that follow the AUCs. Only differences have "pvalue_adjusted".
_INFERENCE_COLUMNS = (
    "ci_low",
    "ci_high",
    "std_error",
    "df",
    "statistic",
    "pvalue",
    "pvalue_adjusted",
    "n_clusters",
    "direction",
    "note",
)


class Row(NamedTuple):
    """A row of the table, and the part of its note that is also issued as a warning."""

    columns: dict[str, Any]
    warning: str


# Gives the rows of one level of `by`, adjusted for the number of levels that have a result.
_MakeRows = Callable[[int], list[Row]]


def auc_table(
    y_true: Data,
    scores: Data,
    *,
    clusters: Data,
    contrast: Literal["all", "reference"] | None = None,
    reference: Any = None,
    weighting: Weighting = "cluster",
    pairs: Literal["between", "within"] = "between",
    confidence_level: float = 0.95,
    pos_label: Any = None,
    labels: Data = None,
    nan_policy: NanPolicy = "raise",
    sample_weight: Data = None,
    counts: Data = None,
    by: Data = None,
    data: Data = None,
) -> pd.DataFrame:
    """Give each model's AUC with an interval, or compare the models with each other.

    The AUC is the chance that a positive row scores above a negative one. The intervals allow for
    rows that come in clusters, such as patients or users. The scores are taken as given, so they
    should come from models that were not trained on these clusters.

    With ``weighting="observation"`` the AUC equals `sklearn.metrics.roc_auc_score`, unless `pairs`
    is "within". Its test and interval still come from the pairs between clusters, so that one very
    large cluster cannot break them.

    Parameters
    ----------
    y_true, clusters, weighting, pairs, pos_label, nan_policy, sample_weight, counts, data
        As in `clustered_auc`. Under "omit", a row that lacks any score is left out of all.
    scores : array-like, dict or data frame
        One model's scores, a dict of them by name, or a data frame with a column for each model.
        A model's scores are as `y_score` in `clustered_auc`. A data frame is one model's columns
        of classes if `labels` is given, or if there are three or more classes and either no
        `pos_label` or columns that fit them. In a dict, each entry is always one model. With
        `data`, a list of names stands for a data frame, and the entries of a dict may be names.
    contrast : {None, "all", "reference"}, default=None
        Give the differences of all pairs of models, or of each from the reference. All pairs take
        at most 100 models. With either, models times clusters must be at most 500 million.
    reference : name, optional
        The model that comes first. By default, the first given.
    confidence_level : float, default=0.95
        The level of each AUC's interval, or of all the differences' intervals together.
    labels : array-like of shape (n_classes,), optional
        The class of each column of every model's scores, as in `clustered_auc`.
    by : array-like of shape (n_rows,) or (n_rows, n_columns), optional
        Evaluate inside each level, such as each site. The models and the positive class are
        settled on all the rows. A level's rows equal the call on that subset, except that with
        `contrast` the intervals and ``pvalue_adjusted`` hold over all levels together: each level
        that has a result gets an equal part of the error rate. A level with too little data gets
        NaN and a ``note``; if all do, it is an error. A missing label follows `nan_policy`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model``: ``auc``, its interval ``ci_low`` to ``ci_high`` (formed as in
        `clusterwmw.RelativeEffect`), ``std_error``, ``df``, the ``statistic`` and ``pvalue``
        against ½, the ``n_clusters`` used, ``direction`` and ``note``. With `contrast`, a row for
        each (``model1``, ``model2``): ``auc1``, ``auc2``, their ``difference`` (the second less the
        first), and ``pvalue_adjusted``, which goes with the simultaneous interval. The levels of
        `by` are the outermost index levels, ordered and named as in `clusterwmw.screen`.

    See Also
    --------
    clustered_auc : One AUC as a number, without an interval.
    compare_auc : Two models, with a one-sided test or Obuchowski's variance.
    clusterwmw.plot.roc : Draws the models' ROC curves.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> cells = cw.datasets.load_mitosis()
    >>> scores = cells[["votes_a", "votes_b"]]
    >>> table = cw.metrics.auc_table(cells.truth, scores, clusters=cells.region)
    >>> table.loc["votes_a", ["auc", "ci_low", "ci_high"]].astype(float).round(2).tolist()
    [0.8, 0.69, 0.88]
    """
    check(weighting=weighting, confidence_level=confidence_level)
    RULES["contrast"].or_none().check("contrast", contrast)
    if contrast is not None and is_dict_of_models(scores):
        _require_comparable(contrast, len(scores))
    columns = {"clusters": clusters, "sample_weight": sample_weight, "counts": counts}
    columns = look_up(data, {"y_true": y_true, **columns, "by": by})
    by = columns.pop("by")
    scores = look_up_models(data, scores)
    matched = match_models(
        scores=scores,
        pos_label=pos_label,
        labels=labels,
        nan_policy=nan_policy,
        pairs=pairs,
        **columns,
    )

    models = _reference_first(list(matched.values), reference)
    if contrast is None:
        index = pd.Index(models, name="model", tupleize_cols=False)
        analyse = partial(_analyse_each, models, weighting, pairs, confidence_level)
    else:
        _require_comparable(contrast, len(models))
        index = pd.MultiIndex.from_tuples(list_pairs(models, contrast), names=["model1", "model2"])
        analyse = partial(
            _analyse_differences, models, contrast, weighting, pairs, confidence_level
        )

    if by is None:
        make_rows = analyse(matched.scored())
        rows = make_rows(1)
    else:
        levels = read_levels(by, columns | score_arguments(scores), nan_policy)
        rows = _rows_by_level(matched, levels, analyse, len(index))
        index = levels.index([index] * len(levels), rows[0].columns)
    warn_of_rows([row.warning for row in rows], index)
    return pd.DataFrame([row.columns for row in rows], index)


def _require_comparable(contrast: str, n_models: int, n_clusters: int = 1) -> None:
    """Refuse, before any is ranked, too few models or more than can be served."""
    if n_models < 2:
        raise ValueError("`contrast` needs at least two models in `scores`.")
    if contrast == "all" and n_models > _MOST_FOR_ALL_PAIRS:
        raise ValueError(
            f"Found {n_models} models, but all pairs can be compared for at most "
            f'{_MOST_FOR_ALL_PAIRS}. Use contrast="reference".'
        )
    if n_models * n_clusters > _MOST_TERMS:
        raise ValueError(
            f"Found {n_models:,} models and {n_clusters:,} clusters, but for a `contrast` models "
            f"times clusters must be at most {_MOST_TERMS:,}. Compare fewer models."
        )


def _reference_first(models: list[Any], reference: Any) -> list[Any]:
    if reference is None:
        return models
    if reference not in models:
        raise ValueError(
            f"`reference` must be one of the models, {shown(models)}; received {reference!r}."
        )
    return sorted(models, key=lambda model: model != reference)


def _rows_by_level(
    matched: Matched, levels: Levels, analyse: Callable[[Scored], _MakeRows], rows_per_level: int
) -> list[Row]:
    """Analyse each level. The models and the positive class have been settled on all the rows."""
    with silence():  # bad data raise here, once, whereas each level warns of its own
        whole = matched.take(levels.labelled()).scored().layout

    def analyse_level(members: Integers) -> _MakeRows:
        with rereading():
            scored = matched.take(members).scored()
        warn_of_fewer_groups(whole, scored.layout, "classes")
        return analyse(scored)

    outcomes = levels.run(analyse_level)  # a level that was refused gives the reason, as text
    analysed = {
        level: outcome for level, outcome in enumerate(outcomes) if not isinstance(outcome, str)
    }
    rows_of_level = {level: make_rows(len(analysed)) for level, make_rows in analysed.items()}
    first_row = rows_of_level[min(analysed)][0]
    blank = dict.fromkeys(first_row.columns, np.nan) | {"direction": ""}
    rows = []
    for level, outcome in enumerate(outcomes):
        if isinstance(outcome, str):
            rows += [Row(blank | {"note": outcome}, outcome)] * rows_per_level
        else:
            rows += rows_of_level[level]
    return rows


def _analyse_each(
    models: list[Any], weighting: Weighting, pairs: Pairs, confidence_level: float, scored: Scored
) -> _MakeRows:
    """Test each model's AUC against ½."""
    for sample in scored.samples[models[0]]:
        require_least_data(sample.layout)
    words = AUC_INSIDE_CLUSTERS if pairs == "within" else AUC
    if len(scored.positives) == 1:
        quantity = Quantity(words, (scored.positives[0],))
    else:
        quantity = Quantity(words, ("each class against the rest",))
    rows = [
        own_row(scored.rankings(model), weighting, pairs, quantity, confidence_level)
        for model in models
    ]
    return lambda n_levels: rows  # a model's own row is never adjusted


def own_row(
    rankings: list[Ranking],
    weighting: Weighting,
    pairs: Pairs,
    quantity: Quantity,
    confidence_level: float,
) -> Row:
    """Return one model's row of the table, given its ranking for each positive class."""
    auc, estimate = _estimate_auc(rankings, weighting, pairs)
    result = moderated_result(quantity, estimate, Hypothesis("two-sided", 0.5, confidence_level))
    if len(rankings) == 1:
        result = with_smallest_pvalue(result, rankings[0], Comparison(weighting, pairs))
    inference = _inference_columns(result.row(), auc, _count_clusters(estimate))
    return Row({"auc": auc} | inference, single_text(result.warnings))


def _analyse_differences(
    models: list[Any],
    contrast: str,
    weighting: Weighting,
    pairs: Pairs,
    confidence_level: float,
    scored: Scored,
) -> _MakeRows:
    """Test the differences between the models' AUCs, as one family."""
    samples = scored.samples[models[0]]
    _require_comparable(contrast, len(models), samples[0].layout.n_clusters)
    for sample in samples:
        require_least_data(sample.layout)

    # Only one model's rankings and estimate are held at a time.
    aucs, effects = [], []
    for position, model in enumerate(models):
        auc, estimate = _estimate_auc(scored.rankings(model), weighting, pairs)
        if position == 0:
            terms = np.empty((len(models), estimate.variance_terms.shape[1]))  # (model, cluster)
            # Its leverages and degrees of freedom follow from the layout, so they serve all.
            design = estimate
        terms[position] = estimate.variance_terms[0]
        aucs.append(auc)
        effects.append(estimate.value)
    assert design.leverage is not None
    assert design.effective_clusters is not None
    effective_clusters = design.effective_clusters.item()
    n_clusters = _count_clusters(design)

    compared = list_pairs(range(len(models)), contrast)
    variances, maximum = max_t_of_differences(terms, compared, design.leverage[0], design.df.item())
    names = list(spell_models(models).values())
    hypothesis = Hypothesis("two-sided", 0.0, confidence_level)
    results = [
        difference_result(
            Quantity(AUC_DIFFERENCE, (names[first], names[second])),
            snap_difference(effects[second] - effects[first]),
            np.array([variance]),
            design.df,
            hypothesis,
            nearly_perfect_advice(aucs[first], aucs[second], effective_clusters),
        )
        for (first, second), variance in zip(compared, variances, strict=True)
    ]
    family = PairFamily.of(results, maximum)

    def make_rows(n_levels: int) -> list[Row]:
        rows = []
        adjusted_rows = family.rows(confidence_level, n_families=n_levels)
        for (first, second), row in zip(compared, adjusted_rows, strict=True):
            difference = aucs[second] - aucs[first]
            columns = {"auc1": aucs[first], "auc2": aucs[second], "difference": difference}
            rows.append(Row(columns | _inference_columns(row, difference, n_clusters), row["note"]))
        return rows

    return make_rows


def _estimate_auc(
    rankings: list[Ranking], weighting: Weighting, pairs: Pairs
) -> tuple[float, Estimate]:
    """Return a model's AUC and the estimate that is tested, as means over the positive classes.

    The two differ only under "observation", whose AUC also takes the pairs inside clusters.
    """
    estimates = [moderated_effect(ranking, weighting, pairs) for ranking in rankings]
    if weighting == "observation":
        aucs = [auc_effect(ranking, weighting, pairs).value for ranking in rankings]
    else:
        aucs = [estimate.value for estimate in estimates]
    return float(np.mean(aucs)), mean_of_effects(estimates)


def _count_clusters(estimate: Estimate) -> int:
    """Count the clusters that have a row in any compared pair."""
    assert estimate.leverage is not None
    return int(np.count_nonzero(estimate.leverage))


def _inference_columns(row: dict[str, Any], reported: float, n_clusters: int) -> dict[str, Any]:
    """Arrange the row of a `Result`, with an interval that holds the reported AUC or difference."""
    row = row | {"n_clusters": n_clusters}
    if reported < row["ci_low"] - 1e-9 or reported > row["ci_high"] + 1e-9:
        widened = (
            "Pairs inside clusters move this estimate outside the interval of the pairs between "
            f"clusters, whose own estimate is {row['effect']:.3f}. The interval is widened to "
            "hold it."
        )
        row["ci_low"] = min(row["ci_low"], reported)
        row["ci_high"] = max(row["ci_high"], reported)
        row["note"] = f"{row['note']} {widened}".strip()
    return {name: row[name] for name in _INFERENCE_COLUMNS if name in row}
