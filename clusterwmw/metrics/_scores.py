"""Read classes and scores, and rank each score with its positive class as group 2."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from clusterwmw._input.column import Column
from clusterwmw._input.columns import read_table
from clusterwmw._input.parameters import check
from clusterwmw._input.values import Values, read_values
from clusterwmw._placements.build import rank
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.demands import require_groups
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, complete_rows, read_layout, select
from clusterwmw._statistics.effect import Effect, Pairs, weighted_effect
from clusterwmw._statistics.weights import UNITS
from clusterwmw._typing import Data, NanPolicy, Weighting
from clusterwmw._workflows.contrasts import Contrast


@dataclass(frozen=True)
class Scored:
    """Each model's samples, on the same rows: one for each class that is taken as positive."""

    samples: dict[Any, list[Sample]]
    positives: list[Any]

    def rankings(self, model: Any) -> list[Ranking]:
        """Rank one model's scores."""
        return [rank(sample) for sample in self.samples[model]]


def auc_effect(ranking: Ranking, weighting: Weighting, pairs: Pairs = "between") -> Effect:
    """Estimate an AUC. With rows counting equally it is scikit-learn's, which takes all pairs."""
    everything = weighting == "observation" and pairs == "between"
    return ranking.once(weighted_effect, UNITS[weighting], "all" if everything else pairs)


def read_scores(
    y_true: Data,
    scores: Mapping[Any, Data],
    clusters: Data,
    *,
    pos_label: Any,
    nan_policy: NanPolicy,
    pairs: Pairs = "between",
    tables_of_models: bool = False,
    **columns: Data,
) -> Scored:
    """Validate the arguments of a metric. A model has one column, or one for each class.

    With `tables_of_models`, the named columns of a table are models if there are two classes.
    """
    check(nan_policy=nan_policy, pairs=pairs)
    tables = {model: read_table(score, str(model)) for model, score in scores.items()}
    named = {str(model): table for model, table in tables.items()}
    scope: Any = "cluster" if pairs == "within" else "all"
    layout = read_layout(named, y_true, clusters, groups_name="y_true", scope=scope, **columns)
    classes = layout.groups.tolist()
    if tables_of_models and (len(classes) <= 2 or pos_label is not None):
        tables = _split_models(tables["score"], classes)
    if len(classes) < 2 or (pos_label is None and any(len(x) == 1 for x in tables.values())):
        _require_two_classes(layout)
    positives = _positives(layout, pos_label)
    values = {
        model: [
            read_values(_column_of(table, classes, label, model), str(model)) for label in positives
        ]
        for model, table in tables.items()
    }
    missing = {str(model): _any_missing(of_model) for model, of_model in values.items()}
    layout, rows = complete_rows(layout, missing, nan_policy, groups_name="y_true")
    require_groups(layout, several=True)
    kept = [number for number, label in enumerate(positives) if label in layout.groups.tolist()]
    if not kept:
        raise ValueError(f"No complete row has the positive class {positives[0]!r}.")
    layouts = [_as_positive(layout, positives[number]) for number in kept]
    samples = {
        model: [
            Sample(select(of_model[k], rows), own, of_model[k].kind, of_model[k].categories)
            for k, own in zip(kept, layouts, strict=True)
        ]
        for model, of_model in values.items()
    }
    return Scored(samples, [positives[number] for number in kept])


def read_models(y_true: Data, scores: Data, clusters: Data, **options: Any) -> Scored:
    """Read `scores` as a dict of models, a table of them, or a single one."""
    if isinstance(scores, Mapping) and not hasattr(scores, "data_vars"):
        if not scores:
            raise ValueError("`scores` must hold at least one model.")
        return read_scores(y_true, scores, clusters, **options)
    return read_scores(y_true, {"score": scores}, clusters, tables_of_models=True, **options)


def _split_models(table: list[Column], classes: list[Any]) -> dict[Any, list[Column]]:
    names = [column.name for column in table]
    if None in names or (len(classes) > 2 and all(label in names for label in classes)):
        return {"score": table}
    if len(set(names)) < len(names):
        raise ValueError(f"The models in `scores` need different names, but have {names}.")
    return {column.name: [column] for column in table}


def _require_two_classes(layout: Layout) -> None:
    if len(layout.groups) > 2:
        raise ValueError(
            f"Exactly two classes are needed for one column of scores, but found "
            f"{len(layout.groups)}: {layout.describe_groups()}. Pass a column for each class, or "
            "give `pos_label`. The classes come before the scores."
        )
    require_groups(layout, several=False)


def _positives(layout: Layout, pos_label: Any) -> list[Any]:
    classes = layout.groups.tolist()
    if pos_label is None:
        return _in_order(classes)[len(classes) == 2 :]
    if (position := layout.groups.find(pos_label)) is None:
        raise ValueError(f"`pos_label` must be one of {classes}; received {pos_label!r}.")
    return [classes[position]]


def _in_order(classes: list[Any]) -> list[Any]:
    """Sort the classes. Category order is ignored on purpose: a classifier's scores ignore it."""
    try:
        return sorted(classes)
    except TypeError as error:
        raise ValueError(f"The classes {classes} have no order; give `pos_label`.") from error


def _column_of(table: list[Column], classes: list[Any], label: Any, model: Any) -> Column:
    names = [column.name for column in table]
    if len(table) == 1:
        return table[0]
    if all(known in names for known in classes):
        return table[names.index(label)]
    # Two unnamed columns for two classes could as well be two models.
    if len(table) != len(classes) or len(table) == 2:
        raise ValueError(
            f"`{model}` must be one column, or with three or more classes one for each, but has "
            f"{len(table)} for {len(classes)} classes. Pass several models to auc_table, as a dict "
            "or a data frame."
        )
    return table[_in_order(classes).index(label)]


def _any_missing(columns: list[Values]) -> Any:
    return np.logical_or.reduce([column.missing for column in columns])


def _as_positive(layout: Layout, label: Any) -> Layout:
    labels = layout.groups.tolist()
    if len(labels) > 2:
        return Contrast(None, labels.index(label)).layout(layout)[0]
    return layout if labels[1] == label else layout.with_reference(labels[1])
