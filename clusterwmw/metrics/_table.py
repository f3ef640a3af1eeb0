"""The AUCs of several models with their intervals, or their differences."""

import itertools
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_least_data
from clusterwmw._data.column_names import look_up
from clusterwmw._data.parameters import RULES, check, list_pairs
from clusterwmw._estimands.result import Result, moderated_result, with_smallest_pvalue
from clusterwmw._inference.estimate import Estimate, Hypothesis
from clusterwmw._inference.intervals import difference_test
from clusterwmw._inference.moderated_variance import mean_of_effects, moderated_effect
from clusterwmw._inference.notes import single_text
from clusterwmw._inference.rounding import snap_difference
from clusterwmw._inference.smallest_pvalue import Comparison
from clusterwmw._inference.weights import Pairs
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.words import Quantity
from clusterwmw._typing import Data, Integers, NanPolicy, Weighting
from clusterwmw._workflows.run import warn_of_rows
from clusterwmw._workflows.subgroups import (
    Levels,
    read_levels,
    rereading,
    silence,
    warn_of_fewer_groups,
)
from clusterwmw.metrics._auc import (
    AUC,
    AUC_DIFFERENCE,
    AUC_INSIDE_CLUSTERS,
    SAME_RANKING,
    auc_difference_advice,
)
from clusterwmw.metrics._classes import shown
from clusterwmw.metrics._pairs import pair_family, require_comparable
from clusterwmw.metrics._scores import (
    Matched,
    Scored,
    auc_effect,
    is_dict_of_models,
    look_up_models,
    match_models,
    score_arguments,
    spell_models,
)

Rows = list[tuple[dict[str, Any], str]]  # each with its warning
Family = Callable[[int], Rows]  # the rows of one sample, adjusted for this many such families


class Model(NamedTuple):
    """A model's AUC, and the fit that its inference comes from."""

    auc: float
    fit: Estimate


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
        require_comparable(contrast, len(scores))
    columns = {"clusters": clusters, "sample_weight": sample_weight, "counts": counts}
    columns = look_up(data, {"y_true": y_true, **columns, "by": by})
    scores = look_up_models(data, scores)
    by, options = columns.pop("by"), {"pos_label": pos_label, "labels": labels, "pairs": pairs}
    matched = match_models(scores=scores, nan_policy=nan_policy, **columns, **options)
    names = _ordered(list(matched.values), reference)
    if contrast is None:
        index = pd.Index(names, name="model", tupleize_cols=False)
    else:
        require_comparable(contrast, len(names))
        index = pd.MultiIndex.from_tuples(list_pairs(names, contrast), names=["model1", "model2"])
    fit = partial(_fit_models, names, contrast, weighting, pairs, confidence_level)
    if by is None:
        found = fit(matched.scored())(1)
    else:
        levels = read_levels(by, columns | score_arguments(scores), nan_policy)
        found = _level_rows(matched, levels, fit, len(index))
        index = levels.index([index] * len(levels), found[0][0])
    warn_of_rows([warning for _, warning in found], index)
    return pd.DataFrame([row for row, _ in found], index)


def _level_rows(
    matched: Matched, levels: Levels, fit: Callable[[Scored], Family], n_rows: int
) -> Rows:
    """Fit each level. The models and the positive class have been settled on all the rows."""
    with silence():  # bad data raise here, once, whereas each level warns of its own
        whole = matched.take(levels.labelled()).scored().layout

    def analyse(rows: Integers) -> Family:
        with rereading():
            scored = matched.take(rows).scored()
        warn_of_fewer_groups(whole, scored.layout, "classes")
        return fit(scored)

    families = levels.run(analyse)
    n_families = sum(not isinstance(family, str) for family in families)
    found = [family if isinstance(family, str) else family(n_families) for family in families]
    example, _ = next(rows for rows in found if not isinstance(rows, str))[0]
    blank = dict.fromkeys(example, np.nan) | {"direction": ""}
    return [
        row
        for x in found
        for row in ([(blank | {"note": x}, x)] * n_rows if isinstance(x, str) else x)
    ]


def _fit_models(
    names: list[Any],
    contrast: str | None,
    weighting: Weighting,
    pairs: Pairs,
    confidence_level: float,
    scored: Scored,
) -> Family:
    samples = scored.samples[names[0]]
    if contrast is not None:
        require_comparable(contrast, len(names), samples[0].layout.n_clusters)
    for sample in samples:
        require_least_data(sample.layout)
    if contrast is not None:
        models = (_fit_model(scored.rankings(name), weighting, pairs) for name in names)
        return _differences(names, models, contrast, confidence_level)
    target = scored.positives[0] if len(scored.positives) == 1 else "each class against the rest"
    quantity = Quantity(AUC_INSIDE_CLUSTERS if pairs == "within" else AUC, (target,))
    settings = weighting, pairs, quantity, confidence_level
    rows = [own_row(scored.rankings(name), *settings) for name in names]
    return lambda _: rows  # a model's own row is never adjusted


def _fit_model(rankings: list[Ranking], weighting: Weighting, pairs: Pairs) -> Model:
    """Average over the classes that are taken as positive."""
    fits = [moderated_effect(ranking, weighting, pairs) for ranking in rankings]
    own = weighting == "observation"  # its AUC takes other pairs than its inference does
    effects = [auc_effect(x, weighting, pairs) for x in rankings] if own else fits
    return Model(float(np.mean([effect.value for effect in effects])), mean_of_effects(fits))


def own_row(
    rankings: list[Ranking],
    weighting: Weighting,
    pairs: Pairs,
    quantity: Quantity,
    confidence_level: float,
) -> tuple[dict[str, Any], str]:
    """Return a model's row of the table, and its warning."""
    model = _fit_model(rankings, weighting, pairs)
    result = moderated_result(quantity, model.fit, Hypothesis("two-sided", 0.5, confidence_level))
    if len(rankings) == 1:
        result = with_smallest_pvalue(result, rankings[0], Comparison(weighting, pairs))
    row = {"auc": model.auc, **_inference(result.row(), model.auc, _n_clusters(model))}
    return row, single_text(result.warnings)


def _ordered(names: list[Any], reference: Any) -> list[Any]:
    if reference is not None and reference not in names:
        raise ValueError(
            f"`reference` must be one of the models, {shown(names)}; received {reference!r}."
        )
    return sorted(names, key=lambda name: reference is None or name != reference)


def _differences(names: list[Any], models: Iterable[Model], contrast: str, level: float) -> Family:
    # Leverages and degrees of freedom follow from the layout alone, so one fit gives them for all.
    base = next(models := iter(models))
    design, aucs, effects = base.fit, [], []
    terms = np.empty((len(names), design.variance_terms.shape[1]))
    for line, model in zip(terms, itertools.chain([base], models), strict=True):
        line[:] = model.fit.variance_terms[0]
        aucs.append(model.auc)
        effects.append(model.fit.value)
    assert design.leverage is not None
    assert design.effective_clusters is not None
    compared, spelled = list_pairs(range(len(names)), contrast), list(spell_models(names).values())
    variances, maximum = pair_family(terms, compared, design.leverage[0], design.df.item())
    n_clusters, effective = _n_clusters(base), design.effective_clusters.item()
    hypothesis = Hypothesis("two-sided", 0.0, level)

    def rows(n_families: int) -> Rows:
        # Families may share clusters, so each gets an equal part of the error rate (Bonferroni).
        own_level = level if n_families == 1 else 1 - (1 - level) / n_families
        critical, found = np.array(maximum.critical_value(own_level)), []
        for (first, second), variance in zip(compared, variances, strict=True):
            difference = snap_difference(effects[second] - effects[first])
            test = difference_test(
                difference, np.array([variance]), design.df, hypothesis, largest=1.0
            )
            note = auc_difference_advice(aucs[first], aucs[second], effective)
            note = note if variance else single_text(test.warnings) or SAME_RANKING
            quantity = Quantity(AUC_DIFFERENCE, (spelled[first], spelled[second]))
            row = Result.of(quantity, test, hypothesis).row()
            low, high = (end.item() for end in test.interval_at(critical))
            adjusted = np.nan
            if not np.isnan(row["pvalue"]):
                adjusted = min(n_families * maximum.pvalue(row["statistic"]), 1.0)
            row |= {"ci_low": low, "ci_high": high, "pvalue_adjusted": adjusted, "note": note}
            gain = aucs[second] - aucs[first]
            own = {"auc1": aucs[first], "auc2": aucs[second], "difference": gain}
            found.append((own | _inference(row, gain, n_clusters), note))
        return found

    return rows


def _n_clusters(model: Model) -> int:
    assert model.fit.leverage is not None
    return int(np.count_nonzero(model.fit.leverage))


def _inference(row: dict[str, Any], estimate: float, n_clusters: int) -> dict[str, Any]:
    """Arrange the columns that both tables share, with an interval that holds the estimate."""
    if estimate < row["ci_low"] - 1e-9 or estimate > row["ci_high"] + 1e-9:
        text = (
            "Pairs inside clusters move this estimate outside the interval of the pairs between "
            f"clusters, whose own estimate is {row['effect']:.3f}. The interval is widened to "
            "hold it."
        )
        low, high = min(row["ci_low"], estimate), max(row["ci_high"], estimate)
        row = row | {"ci_low": low, "ci_high": high, "note": f"{row['note']} {text}".strip()}
    row = row | {"n_clusters": n_clusters}
    numbers = "ci_low", "ci_high", "std_error", "df", "statistic", "pvalue", "pvalue_adjusted"
    return {
        name: row[name] for name in (*numbers, "n_clusters", "direction", "note") if name in row
    }
