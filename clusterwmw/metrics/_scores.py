"""Read classes and scores, and rank each score with its positive class as group 2."""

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
from clusterwmw._inference.weighted_effect import Effect, weighted_effect
from clusterwmw._inference.weights import Pairs
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Data, Mask, NanPolicy, Weighting
from clusterwmw._workflows.screen_columns import Contrast
from clusterwmw.metrics._classes import (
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
        values = {
            model: [replace(x, data=x.data[rows], missing=x.missing[rows]) for x in of_model]
            for model, of_model in self.values.items()
        }
        missing = {argument: mask[rows] for argument, mask in self.missing.items()}
        return replace(self, layout=self.layout.take(rows), values=values, missing=missing)

    def scored(self) -> Scored:
        """Make the samples of the complete rows."""
        layout, rows = complete_rows(self.layout, self.missing, self.nan_policy, "y_true")
        positives = self.positives
        require_groups(layout, several=True)
        kept = [number for number, label in enumerate(positives) if label in layout.groups.tolist()]
        if not kept:
            raise ValueError(f"No complete row has the positive class {positives[0]!r}.")
        layouts = [_as_positive(layout, positives[number]) for number in kept]
        samples = {
            model: [sample_of(of_model[k], rows, own) for k, own in zip(kept, layouts, strict=True)]
            for model, of_model in self.values.items()
        }
        return Scored(samples, [positives[number] for number in kept], layout)


def auc_effect(ranking: Ranking, weighting: Weighting, pairs: Pairs = "between") -> Effect:
    """Estimate an AUC. With rows counting equally it is scikit-learn's, which takes all pairs."""
    everything = weighting == "observation" and pairs == "between"
    return ranking.once(weighted_effect, weighting, "all" if everything else pairs)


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
    arguments = {x: "scores" if given_as == "table" else x for x in scores}
    arguments = _arguments(scores) if given_as == "dict" else arguments
    tables = {model: read_table(score, arguments[model]) for model, score in scores.items()}
    named = {arguments[model]: table for model, table in tables.items()}
    scope: Any = "cluster" if pairs == "within" else "all"
    layout = read_layout(named, y_true, clusters, groups_name="y_true", scope=scope, **columns)
    truth = Truth(y_true, layout, read_class_labels(labels, layout), pos_label)
    if len(layout.groups) < 2:
        _require_two_classes(layout)
    split, doubt = holds_models(tables["score"], truth) if given_as == "table" else (False, "")
    if split:
        tables = _split_models(tables["score"])
        arguments = _arguments(tables)
    positives, chosen, doubts = _choose_columns(tables, arguments, truth, averages)
    # A doubt about how to split a table covers the columns that it was split into.
    if doubts := [doubt] if doubt and (split or not doubts) else doubts:
        warn(doubts[0] + f" {len(doubts)} models are in doubt." * (len(doubts) > 1))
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
    if not is_dict_of_models(scores):
        return look_up(data, {"scores": scores})["scores"]
    return dict(zip(scores, look_up(data, score_arguments(scores)).values(), strict=True))


def score_arguments(scores: Data) -> dict[str, Data]:
    """Return each model's scores, or the one table of them, under its name in messages."""
    if not is_dict_of_models(scores):
        return {"scores": scores}
    return {argument: scores[model] for model, argument in _arguments(scores).items()}


def is_dict_of_models(scores: Data) -> bool:
    """Tell a dict from an xarray Dataset, which is a mapping but also a table."""
    return isinstance(scores, Mapping) and not hasattr(scores, "data_vars")


def spell_models(models: Collection[Any]) -> dict[Any, str]:
    """Write the models' names, in quotes if 1 and "1" would otherwise look the same."""
    spell = str if len(set(map(str, models))) == len(models) else repr
    return {model: spell(model) for model in models}


def _arguments(models: Collection[Any]) -> dict[Any, str]:
    """Name each model for checks and messages, apart from each other and from our arguments."""
    names = {model: f"scores[{model!r}]" for model in models}
    if len(set(names.values())) == len(names):
        return names
    return {model: f"{name} (model {i})" for i, (model, name) in enumerate(names.items(), start=1)}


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
    lone = any(len(table) == 1 for table in tables.values())
    if lone and truth.pos_label is None:
        _require_two_classes(truth.layout)
    positives = _positives(truth, averages and not lone)
    chosen, doubts = {}, []
    for model, table in tables.items():
        if len(table) == 1:
            chosen[model] = table
            doubts.append(check_lone_column(table[0], arguments[model], truth, positives[0]))
            continue
        positions, doubt = match_columns(table, arguments[model], truth)
        of_class = {label: table[i] for label, i in zip(truth.classes, positions, strict=True)}
        chosen[model] = [of_class[label] for label in positives]
        # Only if two columns are complements is the AUC of one class also that of the other.
        one_sided = len(table) > 2 and len(positives) == 1 and truth.pos_label is None
        if one_sided and not doubt and not are_probabilities(list(of_class.values())):
            doubt = (
                f"`{arguments[model]}` has {len(table)} columns, but `y_true` has only the classes "
                f"{shown(truth.in_order)}, so only the column of {positives[0]!r} is scored. "
                "Choose the class with `pos_label`."
            ) + " With `labels`, the AUCs of both are averaged." * (averages and not lone)
        doubts.append(doubt)
    return positives, chosen, [doubt for doubt in doubts if doubt]


def _positives(truth: Truth, averages: bool) -> list[Any]:
    if truth.pos_label is None:
        # A model of several classes is judged on each that occurs, even if only two do.
        several = len(truth.classes) > 2 or (averages and len(truth.labels or ()) > 2)
        return truth.in_order if several else truth.in_order[1:]
    if (position := truth.layout.groups.find(truth.pos_label)) is None:
        raise ValueError(
            f"`pos_label` must be one of {shown(truth.classes)}; received {truth.pos_label!r}."
        )
    return [truth.classes[position]]


def _any_missing(columns: list[Values]) -> Any:
    return np.logical_or.reduce([column.missing for column in columns])


def _as_positive(layout: Layout, label: Any) -> Layout:
    labels = layout.groups.tolist()
    if len(labels) > 2:
        return Contrast(None, labels.index(label)).layout(layout)[0]
    return layout if labels[1] == label else layout.with_reference(labels[1])
