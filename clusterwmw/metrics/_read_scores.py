"""Read the classes and the models' scores, and make samples with the positive class as group 2."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from clusterwmw._data.checks import require_groups
from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import Column, read_table
from clusterwmw._data.layout import Layout
from clusterwmw._data.outcomes import Values, read_values
from clusterwmw._data.parameters import check
from clusterwmw._data.sample import Sample, complete_rows, read_layout, sample_of
from clusterwmw._errors import warn
from clusterwmw._inference.weights import Pairs
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Data, Mask, NanPolicy
from clusterwmw._workflows.contrasts import Contrast
from clusterwmw.metrics._score_columns import (
    Truth,
    are_probabilities,
    check_lone_column,
    holds_models,
    match_columns,
    read_class_labels,
    shown,
)

_MOST_LISTED = 10  # beyond this, an error names only the models that have missing scores


@dataclass(frozen=True)
class Scored:
    """Each model's samples, on the same rows: one for each class that is taken as positive."""

    samples: dict[Any, list[Sample]]
    positives: list[Any]
    layout: Layout  # with the classes as its groups

    def rankings(self, model: Any) -> list[Ranking]:
        """Rank one model's scores."""
        return [rank(sample) for sample in self.samples[model]]


@dataclass(frozen=True)
class Matched:
    """Scores whose models and classes are settled, on rows that may still lack an entry."""

    layout: Layout
    values: dict[Any, list[Values]]  # by model, and then by positive class
    missing: dict[str, Mask]  # by argument
    positives: list[Any]
    nan_policy: NanPolicy

    def take(self, rows: Array) -> "Matched":
        """Keep some rows. Each column keeps its meaning, whichever classes they hold."""
        values = {}
        for model, columns in self.values.items():
            values[model] = [
                replace(column, data=column.data[rows], missing=column.missing[rows])
                for column in columns
            ]
        missing = {argument: mask[rows] for argument, mask in self.missing.items()}
        return replace(self, layout=self.layout.take(rows), values=values, missing=missing)

    def scored(self) -> Scored:
        """Make the samples of the complete rows, for each positive class that these hold."""
        layout, rows = complete_rows(self.layout, self.missing, self.nan_policy, "y_true")
        require_groups(layout, several=True)
        classes = layout.groups.tolist()
        layouts = {
            position: _with_positive_second(layout, label)
            for position, label in enumerate(self.positives)
            if label in classes
        }
        if not layouts:
            raise ValueError(f"No complete row has the positive class {self.positives[0]!r}.")
        samples = {}
        for model, columns in self.values.items():
            samples[model] = [
                sample_of(columns[position], rows, of_class)
                for position, of_class in layouts.items()
            ]
        return Scored(samples, [self.positives[position] for position in layouts], layout)


def match_scores(
    y_true: Data,
    scores: Mapping[Any, Data],
    clusters: Data,
    *,
    pos_label: Any,
    labels: Data,
    nan_policy: NanPolicy,
    pairs: Pairs = "between",
    given_as: Literal["arguments", "dict", "table"] = "arguments",
    averages: bool = True,
    **columns: Data,
) -> Matched:
    """Validate the arguments of a metric. A model has one column, or one for each class.

    The keys of `scores` are the names of arguments, or of the models in a dict. A "table" is the
    one entry "score", whose columns may be models. Without `averages`, the caller can serve only
    one positive class.
    """
    check(nan_policy=nan_policy, pairs=pairs)
    # What messages call each model.
    if given_as == "dict":
        arguments = _argument_names(scores)
    elif given_as == "table":
        arguments = dict.fromkeys(scores, "scores")
    else:
        arguments = {name: name for name in scores}
    tables = {model: read_table(score, arguments[model]) for model, score in scores.items()}
    by_argument = {arguments[model]: table for model, table in tables.items()}
    scope: Any = "cluster" if pairs == "within" else "all"
    layout = read_layout(
        by_argument, y_true, clusters, groups_name="y_true", scope=scope, **columns
    )
    truth = Truth(y_true, layout, read_class_labels(labels, layout), pos_label)
    if len(layout.groups) < 2:
        _require_two_classes(layout)

    columns_are_models = False
    table_doubt = ""
    if given_as == "table":
        columns_are_models, table_doubt = holds_models(tables["score"], truth)
    if columns_are_models:
        tables = _split_models(tables["score"])
        arguments = _argument_names(tables)
    positives, chosen, doubts = _choose_columns(tables, arguments, truth, averages)
    # A doubt about how to split a table covers the columns that it was split into.
    if table_doubt and (columns_are_models or not doubts):
        warn(table_doubt)
    elif len(doubts) == 1:
        warn(doubts[0])
    elif doubts:
        warn(f"{doubts[0]} {len(doubts)} models are in doubt.")

    values = {
        model: [read_values(column, arguments[model]) for column in of_model]
        for model, of_model in chosen.items()
    }
    missing = {arguments[model]: _any_missing(of_model) for model, of_model in values.items()}
    if len(missing) > _MOST_LISTED:
        missing = {argument: mask for argument, mask in missing.items() if mask.any()}
    return Matched(layout, values, missing, positives, nan_policy)


def read_scores(
    y_true: Data, scores: Mapping[str, Data], clusters: Data, *, data: Data = None, **options: Any
) -> Scored:
    """Return the samples of `match_scores`, for scores that are arguments and may be names."""
    columns = {name: options.pop(name, None) for name in ("sample_weight", "counts")}
    found = look_up(data, {"y_true": y_true, **scores, "clusters": clusters, **columns})
    scores = {argument: found.pop(argument) for argument in scores}
    return match_scores(scores=scores, **found, **options).scored()


def match_models(y_true: Data, scores: Data, clusters: Data, **options: Any) -> Matched:
    """Read `scores` as a dict of models, a table of them, or a single one."""
    if is_dict_of_models(scores):
        if not scores:
            raise ValueError("`scores` must hold at least one model.")
        return match_scores(y_true, scores, clusters, given_as="dict", **options)
    return match_scores(y_true, {"score": scores}, clusters, given_as="table", **options)


def read_models(y_true: Data, scores: Data, clusters: Data, **options: Any) -> Scored:
    """Return the samples of `match_models`."""
    return match_models(y_true, scores, clusters, **options).scored()


def look_up_models(data: Data, scores: Data) -> Data:
    """Look up the names in `scores`, or those in each entry of a dict of models."""
    found = look_up(data, score_arguments(scores))
    if not is_dict_of_models(scores):
        return found["scores"]
    return dict(zip(scores, found.values(), strict=True))


def score_arguments(scores: Data) -> dict[str, Data]:
    """Return each model's scores, or the one table of them, under its name in messages."""
    if not is_dict_of_models(scores):
        return {"scores": scores}
    return {argument: scores[model] for model, argument in _argument_names(scores).items()}


def is_dict_of_models(scores: Data) -> bool:
    """Tell a dict from an xarray Dataset, which is a mapping but also a table."""
    return isinstance(scores, Mapping) and not hasattr(scores, "data_vars")


def spell_models(models: Collection[Any]) -> dict[Any, str]:
    """Write the models' names, in quotes if 1 and "1" would otherwise look the same."""
    look_different = len(set(map(str, models))) == len(models)
    spell = str if look_different else repr
    return {model: spell(model) for model in models}


def _argument_names(models: Collection[Any]) -> dict[Any, str]:
    """Name each model for checks and messages, apart from each other and from our arguments."""
    names = {model: f"scores[{model!r}]" for model in models}
    if len(set(names.values())) == len(names):
        return names
    numbered = enumerate(names.items(), start=1)
    return {model: f"{name} (model {number})" for number, (model, name) in numbered}


def _split_models(table: list[Column]) -> dict[Any, list[Column]]:
    names = [column.name for column in table]
    if len(set(names)) < len(names):
        raise ValueError(f"The models in `scores` need different names, but have {shown(names)}.")
    return {column.name: [column] for column in table}


def _require_two_classes(layout: Layout) -> None:
    if len(layout.groups) > 2:
        raise ValueError(
            f"Exactly two classes are needed for one column of scores, but found "
            f"{len(layout.groups)}: {layout.describe_groups()}. Pass a column for each class, or "
            "give `pos_label`. The classes come before the scores."
        )
    require_groups(layout, several=False)


def _choose_columns(
    tables: dict[Any, list[Column]], arguments: dict[Any, str], truth: Truth, averages: bool
) -> tuple[list[Any], dict[Any, list[Column]], list[str]]:
    """Return the positive classes, each model's columns for them, and the doubts about these."""
    any_lone_column = any(len(table) == 1 for table in tables.values())
    if any_lone_column and truth.pos_label is None:
        _require_two_classes(truth.layout)
    can_average = averages and not any_lone_column
    positives = _positive_classes(truth, can_average)
    positive_by_default = len(positives) == 1 and truth.pos_label is None

    chosen, doubts = {}, []
    for model, table in tables.items():
        argument = arguments[model]
        if len(table) == 1:
            chosen[model] = table
            doubts.append(check_lone_column(table[0], argument, truth, positives[0]))
            continue
        positions, doubt = match_columns(table, argument, truth)
        columns = [table[position] for position in positions]
        column_of_class = dict(zip(truth.classes, columns, strict=True))
        chosen[model] = [column_of_class[label] for label in positives]
        # Only if two columns are complements is the AUC of one class also that of the other.
        if positive_by_default and len(table) > 2 and not doubt and not are_probabilities(columns):
            doubt = (
                f"`{argument}` has {len(table)} columns, but `y_true` has only the classes "
                f"{shown(truth.in_order)}, so only the column of {positives[0]!r} is scored. "
                "Choose the class with `pos_label`."
            )
            if can_average:
                doubt += " With `labels`, the AUCs of both are averaged."
        doubts.append(doubt)
    return positives, chosen, [doubt for doubt in doubts if doubt]


def _any_missing(columns: list[Values]) -> Any:
    """Mark the rows that lack an entry in any of the columns."""
    return np.logical_or.reduce([column.missing for column in columns])


def _positive_classes(truth: Truth, can_average: bool) -> list[Any]:
    """Return the classes that are each set against the rest."""
    if truth.pos_label is not None:
        position = truth.layout.groups.find(truth.pos_label)
        if position is None:
            raise ValueError(
                f"`pos_label` must be one of {shown(truth.classes)}; received {truth.pos_label!r}."
            )
        return [truth.classes[position]]
    # A model of several classes is judged on each that occurs, even if only two do.
    several_labels = truth.labels is not None and len(truth.labels) > 2
    if len(truth.classes) > 2 or (can_average and several_labels):
        return truth.in_order
    return truth.in_order[1:]


def _with_positive_second(layout: Layout, positive: Any) -> Layout:
    """Return the layout with this class as group 2, and all the others as group 1."""
    classes = layout.groups.tolist()
    if len(classes) > 2:
        against_the_rest = Contrast(None, classes.index(positive))
        return against_the_rest.layout(layout)[0]
    if classes[1] == positive:
        return layout
    return layout.with_reference(classes[1])
