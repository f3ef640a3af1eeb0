"""Decide which column of scores belongs to which class, and say so where that is in doubt."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._data.containers import Column, read_column
from clusterwmw._data.label_codes import read_labels
from clusterwmw._data.layout import Layout
from clusterwmw._data.outcomes import is_number, read_values
from clusterwmw._typing import Data

_MOST_SHOWN = 10
_ROUNDING = 0.005  # of a probability stored with two decimals
_GIVE_LABELS = "If the columns are classes, name each in `labels`, as a model's `classes_` does."
_NOT_PROBABILITIES = "The rows do not sum to 1, as those of a predict_proba do. "
_NUMBERED = (
    "That is wrong if the columns are numbered by position and the model's classes are other "
    "numbers, which cannot be told when `y_true` lacks a class."
)
_IF_MODELS = (
    "If the columns are models, pass them to auc_table as a dict or a data frame, with two classes "
    "in `y_true` or with `pos_label`."
)


@dataclass(frozen=True)
class Truth:
    """The classes, and what the user has said about them."""

    y_true: Data
    layout: Layout
    labels: list[Any] | None
    pos_label: Any

    @cached_property
    def classes(self) -> list[Any]:
        """The classes that occur."""
        return self.layout.groups.tolist()

    @cached_property
    def in_order(self) -> list[Any]:
        """The classes, sorted. Category order is ignored on purpose: a classifier ignores it."""
        try:
            return sorted(self.classes)
        except TypeError as error:
            raise ValueError(
                f"The classes {shown(self.classes)} have no order; give `pos_label`."
            ) from error

    @cached_property
    def has_own_order(self) -> bool:
        """Whether the classes are ordered categories, in other than sorted order."""
        return self.classes != self.in_order and bool(
            getattr(read_column(self.y_true, "y_true").data, "ordered", False)
        )


class Match(NamedTuple):
    """The position of each class's column, and a warning if another reading could be meant."""

    positions: list[int]
    doubt: str = ""


def read_class_labels(labels: Data, layout: Layout) -> list[Any] | None:
    """Validate `labels`, and spell those that occur as `y_true` does."""
    if labels is None:
        return None
    try:
        read = read_labels([read_column(labels, "labels")], "labels")
    except ValueError as error:
        raise ValueError(
            f"`labels` must list the class of each score column; received {labels!r:.80}."
        ) from error
    if not len(read) or len(read) < len(read.codes):
        raise ValueError(f"`labels` must be distinct and not missing; received {labels!r:.80}.")
    classes, given = layout.groups.tolist(), read.tolist()
    found = [layout.groups.find(label) for label in given]
    return [given[i] if found[i] is None else classes[found[i]] for i in read.codes]


def match_columns(table: list[Column], argument: str, truth: Truth) -> Match:
    """Find the column of each of `truth.classes` in a table of several."""
    names, classes = [column.name for column in table], truth.classes
    if truth.labels is not None:
        return _by_labels(names, argument, truth, truth.labels)
    default, exact = are_default(names), exact_columns(names, classes)
    spelled = exact or spelled_columns(names, classes)
    # Two classes have a single score, so several columns could as well be several models.
    as_models = len(classes) == 2 and not name_the_classes(names, classes)
    as_models = as_models and not are_probabilities(table)
    found = exact if default else spelled
    facts = _facts(names, argument, truth)
    if (as_models and not exact) or (not found and len(table) != len(classes)):
        raise ValueError(
            f"`{argument}` must be one column, or one for each class, but has {len(table)} for "
            f"{len(classes)} classes. {facts} {_NOT_PROBABILITIES * as_models}{_GIVE_LABELS} "
            f"{_IF_MODELS}"
        )
    if found and not default:
        # Whole numbers from 1 are names that somebody chose, but "V1" and "p_0" may be positions.
        bare = all(is_number(str(name)) for name in names)
        sure = len(table) == len(classes) or exact or bare or not are_counted(names)
        reason = "" if sure else _NUMBERED
    elif found and len(table) > len(classes):
        reason = _NUMBERED
    else:
        in_order = [truth.in_order.index(label) for label in classes]
        found = found or in_order
        if not default and (contradict(names, truth.in_order) or _repeats(names, classes)):
            raise ValueError(f"{facts} The names fit the classes only in part. {_GIVE_LABELS}")
        reason = _doubt_of_order(truth, default, as_models, spelled not in (None, in_order))
    if not reason:
        return Match(found)
    taken = [label for _, label in sorted(zip(found, classes, strict=True))]
    columns = [position if names[0] is None else names[position] for position in sorted(found)]
    reading = f"The columns {shown(columns)} are read as the classes {shown(taken)}."
    return Match(found, f"{facts} {reading} {reason} {_GIVE_LABELS}")


def _doubt_of_order(truth: Truth, default: bool, as_models: bool, disagree: bool) -> str:
    """Say why scikit-learn's order of the columns may not be the one that is meant."""
    if not default:
        return f"Their names do not fit the classes, so this is just the sorted order. {_IF_MODELS}"
    if as_models:
        return _NOT_PROBABILITIES + _IF_MODELS
    if disagree:
        return "The classes are numbers written as text, which sort differently from numbers."
    if truth.has_own_order:
        return "That is scikit-learn's sorted order, not the order of the categories of `y_true`."
    return ""


def _by_labels(names: list[Any], argument: str, truth: Truth, labels: list[Any]) -> Match:
    if len(labels) != len(names):
        raise ValueError(
            f"`labels` must name the class of each column, but `{argument}` has {len(names)} "
            f"columns for the {len(labels)} labels {shown(labels)}."
        )
    positions = exact_columns(labels, truth.classes)
    if positions is None:
        absent = [label for label in truth.classes if label not in labels]
        raise ValueError(
            f"`y_true` holds the classes {shown(absent)}, which have no column in `{argument}`: "
            f"its columns are for the classes {shown(labels)}."
        )
    named = exact_columns(names, labels) or spelled_columns(names, labels)
    if named is None or named == sorted(named) or are_counted(names):
        return Match(positions)
    return Match(
        positions,
        f"The columns of `{argument}` are named {shown(names)}, but `labels` puts the classes in "
        f"the order {shown(labels)}. They are read as `labels` says.",
    )


def check_lone_column(column: Column, argument: str, truth: Truth, positive: Any) -> str:
    """Refuse `labels` that give a single score to another class. Return a doubt about its name."""
    if truth.labels is not None:
        # A binary decision_function is one column, which belongs to the last of `classes_`.
        settled = truth.pos_label is not None and len(truth.labels) > 1
        if not settled and (len(truth.labels) > 2 or truth.labels[-1] != positive):
            raise ValueError(
                f"`{argument}` is one column, which must be the score of the positive class "
                f"{positive!r}, but `labels` is {shown(truth.labels)}. Name the class of a single "
                "column with `pos_label`."
            )
    elif truth.pos_label is None and is_probability_of(column.name, truth.in_order[0]):
        return (
            f"`{argument}` is the column {column.name!r}, but is read as the score of the class "
            f"{positive!r}, the greater of {shown(truth.in_order)}. Name its class with "
            "`pos_label`."
        )
    return ""


def holds_models(table: list[Column], truth: Truth) -> tuple[bool, str]:
    """Decide whether a table's columns are models or one model's classes. Also return any doubt."""
    names, classes = [column.name for column in table], truth.classes
    several = len(classes) > 2
    if not names or any(name is None for name in names):
        return False, ""
    if len(table) == 1:
        return not several or truth.pos_label is not None, ""
    if truth.labels is not None:
        return False, ""
    named, summed = name_the_classes(names, classes), are_probabilities(table)
    fitting = several and (
        spelled_columns(names, classes) is not None
        or (are_default(names) and len(names) == len(classes))
    )
    facts = _facts(names, "scores", truth)
    if several and (
        truth.pos_label is None or exact_columns(names, classes) or (fitting and summed)
    ):
        doubt = (
            f"{facts} The columns are read as one model's scores for these classes. "
            f"{_NOT_PROBABILITIES}{_GIVE_LABELS} If they are models, pass them as a dict, with two "
            "classes in `y_true` or with `pos_label`."
        )
        return False, "" if named or summed else doubt
    doubt = (
        f"{facts} Each column is read as a model that scores the positive class, but they look "
        f"like one model's scores for each class. {_GIVE_LABELS} If they are models, pass them as "
        "a dict."
    )
    return True, doubt if named or summed or fitting else ""


def name_the_classes(names: Sequence[Any], classes: Sequence[Any]) -> bool:
    """Whether the names alone show columns to be classes. "model_0" and "model_1" do not."""
    if are_words(classes):
        return bool(exact_columns(names, classes) or spelled_columns(names, classes))
    return not are_default(names) and exact_columns(names, classes) is not None


def are_probabilities(table: Sequence[Column]) -> bool:
    """Whether every complete row sums to 1, up to the rounding of stored probabilities."""
    if not table:
        return False
    total, spread, slack = np.zeros(len(table[0].data)), 0.0, _ROUNDING * len(table)
    for column in table:
        try:
            values = read_values(column, "scores")
        except ValueError:  # such as a column of ids; if it is used, it is refused later
            return False
        present = values.data[~values.missing]
        if values.kind != "number" or not len(present) or present.min() < 0 or present.max() > 1:
            return False
        total[~values.missing] += present.astype(np.float64)
        total[values.missing] = np.nan
        spread = max(spread, float(present.max()) - float(present.min()))
        if (total > 1 + slack + 1e-6).any():
            return False
    # Two models that both stay near ½ also sum to about 1, but no closer than they vary.
    return not (abs(total - 1) > min(slack, spread / 10) + 1e-6).any()


def shown(items: Sequence[Any]) -> str:
    """List the first items."""
    first = [repr(x.item() if isinstance(x, np.number) else x) for x in items[:_MOST_SHOWN]]
    return f"[{', '.join(first + ['...'] * (len(items) > _MOST_SHOWN))}]"


def _repeats(names: list[Any], classes: list[Any]) -> bool:
    return any(names.count(label) > 1 for label in classes)


def _facts(names: list[Any], argument: str, truth: Truth) -> str:
    columns = "have no names" if all(name is None for name in names) else f"are {shown(names)}"
    return (
        f"The columns of `{argument}` {columns}, and the classes in `y_true` are "
        f"{truth.layout.describe_groups()}."
    )


_NUMBER = re.compile(r"[0-9]+")
# "p1" and "pred_1" are as often a model's number as a class.
_BEFORE_ANY_CLASS = r"prob|proba|probability|\.pred"
_BEFORE_A_WORD = rf"{_BEFORE_ANY_CLASS}|p|pred"


def are_default(names: Sequence[Any]) -> bool:
    """Whether the columns have no names, or those that pandas or Polars give to an array's."""
    return all(name is None for name in names) or any(
        all(str(name) == f"{prefix}{number}" for number, name in enumerate(names))
        for prefix in ("", "column_")
    )


def are_counted(names: Sequence[Any]) -> bool:
    """Whether the names count up from 0 or 1, so that they may be positions and not classes."""
    numbers = [_NUMBER.findall(str(name)) for name in names]
    places = zip(*numbers, strict=False)
    counts = [list(range(start, start + len(names))) for start in (0, 1)]
    return any(list(map(int, place)) in counts for place in places)


def are_words(classes: Sequence[Any]) -> bool:
    """Whether the classes are text, which a column's name is unlikely to hold by accident."""
    return all(isinstance(label, str) and not is_number(label) for label in classes)


def exact_columns(names: Sequence[Any], classes: Sequence[Any]) -> list[int] | None:
    """Return the position of the column that each class names, if each names exactly one."""
    return _lookup(_positions(names), classes)


def spelled_columns(names: Sequence[Any], classes: Sequence[Any]) -> list[int] | None:
    """Find each class as text between one prefix and one suffix, if there is only one way to."""
    if len(names) < len(classes) or any(name is None for name in names):
        return None
    spellings: tuple[Callable[[Any], str], ...] = str, _loosely, _as_number
    for spell in spellings:
        texts, wanted = list(map(spell, names)), list(map(spell, classes))
        if len(set(wanted)) < len(wanted):
            continue
        positions, ways = _positions(texts), set()
        for prefix, suffix in _affixes(texts, wanted[0]):
            if found := _lookup(positions, [prefix + text + suffix for text in wanted]):
                ways.add(tuple(found))
        if ways:
            return list(ways.pop()) if len(ways) == 1 else None
    return None


def contradict(names: Sequence[Any], classes: Sequence[Any]) -> bool:
    """Whether a class is a word in just one name, which is not at the position of that class."""
    texts = [f"_{_loosely(name)}_" for name in names]
    for position, label in enumerate(classes):
        word = f"_{_loosely(label)}_"
        holders = [number for number, text in enumerate(texts) if word in text]
        if are_words([label]) and len(holders) == 1 and holders != [position]:
            return True
    return False


def is_probability_of(name: Any, label: Any) -> bool:
    """Whether a lone column is named as the probability of a class."""
    before = _BEFORE_A_WORD if are_words([label]) else _BEFORE_ANY_CLASS
    pattern = rf"({before})[_. (]?{re.escape(str(label))}\)?"
    return isinstance(name, str) and bool(re.fullmatch(pattern, name, re.IGNORECASE))


def _positions(names: Sequence[Any]) -> dict[Any, int]:
    """Index the names that occur once."""
    counts = Counter(names)
    return {name: position for position, name in enumerate(names) if counts[name] == 1}


def _lookup(positions: dict[Any, int], keys: Sequence[Any]) -> list[int] | None:
    return [positions[key] for key in keys] if all(key in positions for key in keys) else None


def _affixes(texts: Sequence[str], part: str) -> set[tuple[str, str]]:
    """Return what stands before and after each occurrence of `part` that splits no number."""
    before = r"(?<![0-9])" if part[:1].isdigit() else ""
    after = r"(?![0-9])" if part[-1:].isdigit() else ""
    starts = re.compile(f"{before}(?={re.escape(part)}{after})")
    return {
        (text[: found.start()], text[found.start() + len(part) :])
        for text in texts
        for found in starts.finditer(text)
    }


def _loosely(label: Any) -> str:
    """Ignore case, and the separators that tools exchange to make a valid name."""
    return re.sub(r"[\s._]+|(?<=[^\W_])-(?=[^\W\d])", "_", str(label).strip().casefold())


def _as_number(label: Any) -> str:
    """Spell True and 1.0 as 1."""
    whole = isinstance(label, bool) or (isinstance(label, float) and label.is_integer())
    return _loosely(int(label) if whole else label)
