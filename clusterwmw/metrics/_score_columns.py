"""Decide which column of scores belongs to which class, and say so where that is in doubt.

A *doubt* is the text of a warning that another reading could be meant, or empty if there is none.
"""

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


# What may stand before a class in the name of its probability. "p1" and "pred_1" are as often a
# model's number as a class, so those prefixes count only before a word.
_BEFORE_ANY_CLASS = r"prob|proba|probability|\.pred"
_BEFORE_A_WORD = rf"{_BEFORE_ANY_CLASS}|p|pred"
_NUMBER = re.compile(r"[0-9]+")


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
        if self.classes == self.in_order:
            return False
        column = read_column(self.y_true, "y_true")
        return bool(getattr(column.data, "ordered", False))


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
    n_distinct = len(read)
    if n_distinct == 0 or n_distinct < len(read.codes):
        raise ValueError(f"`labels` must be distinct and not missing; received {labels!r:.80}.")
    classes = layout.groups.tolist()
    spelled = []
    for label in read.tolist():
        position = layout.groups.find(label)
        spelled.append(label if position is None else classes[position])
    return [spelled[code] for code in read.codes]


def match_columns(table: list[Column], argument: str, truth: Truth) -> Match:
    """Find the column of each of `truth.classes`: by `labels`, by name, or in sorted order."""
    names = [column.name for column in table]
    classes = truth.classes
    if truth.labels is not None:
        return _match_by_labels(names, argument, truth, truth.labels)

    default_names = _are_default(names)
    exact = _exact_columns(names, classes)
    spelled = exact or _spelled_columns(names, classes)
    by_name = exact if default_names else spelled
    # Two classes have a single score, so several columns could as well be several models.
    may_be_models = (
        len(classes) == 2 and not _name_the_classes(names, classes) and not are_probabilities(table)
    )
    description = _describe_columns(names, argument, truth)
    if (may_be_models and not exact) or (not by_name and len(table) != len(classes)):
        remedy = f"{_GIVE_LABELS} {_IF_MODELS}"
        if may_be_models:
            remedy = _NOT_PROBABILITIES + remedy
        raise ValueError(
            f"`{argument}` must be one column, or one for each class, but has {len(table)} for "
            f"{len(classes)} classes. {description} {remedy}"
        )

    if by_name and not default_names:
        positions = by_name
        # Whole numbers from 1 are names that somebody chose, but "V1" and "p_0" may be positions.
        bare_numbers = all(is_number(str(name)) for name in names)
        certain = len(table) == len(classes) or exact or bare_numbers or not _count_up(names)
        reason = "" if certain else _NUMBERED
    elif by_name and len(table) > len(classes):
        positions = by_name
        reason = _NUMBERED
    else:
        in_sorted_order = [truth.in_order.index(label) for label in classes]
        positions = by_name or in_sorted_order
        if not default_names and (
            _contradict_order(names, truth.in_order) or _repeat_a_class(names, classes)
        ):
            raise ValueError(
                f"{description} The names fit the classes only in part. {_GIVE_LABELS}"
            )
        names_disagree = spelled is not None and spelled != in_sorted_order
        reason = _doubt_of_sorted_order(truth, default_names, may_be_models, names_disagree)
    if not reason:
        return Match(positions)
    reading = _describe_reading(names, positions, classes)
    return Match(positions, f"{description} {reading} {reason} {_GIVE_LABELS}")


def _doubt_of_sorted_order(
    truth: Truth, default_names: bool, may_be_models: bool, names_disagree: bool
) -> str:
    """Say why scikit-learn's order of the columns may not be the one that is meant."""
    if not default_names:
        return f"Their names do not fit the classes, so this is just the sorted order. {_IF_MODELS}"
    if may_be_models:
        return _NOT_PROBABILITIES + _IF_MODELS
    if names_disagree:
        return "The classes are numbers written as text, which sort differently from numbers."
    if truth.has_own_order:
        return "That is scikit-learn's sorted order, not the order of the categories of `y_true`."
    return ""


def _match_by_labels(names: list[Any], argument: str, truth: Truth, labels: list[Any]) -> Match:
    """Follow `labels`, with a doubt if the columns' names put the classes in another order."""
    if len(labels) != len(names):
        raise ValueError(
            f"`labels` must name the class of each column, but `{argument}` has {len(names)} "
            f"columns for the {len(labels)} labels {shown(labels)}."
        )
    positions = _exact_columns(labels, truth.classes)
    if positions is None:
        absent = [label for label in truth.classes if label not in labels]
        raise ValueError(
            f"`y_true` holds the classes {shown(absent)}, which have no column in `{argument}`: "
            f"its columns are for the classes {shown(labels)}."
        )
    by_name = _exact_columns(names, labels) or _spelled_columns(names, labels)
    if by_name is None or by_name == sorted(by_name) or _count_up(names):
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
        positive_is_last = len(truth.labels) <= 2 and truth.labels[-1] == positive
        settled_by_pos_label = truth.pos_label is not None and len(truth.labels) > 1
        if not (settled_by_pos_label or positive_is_last):
            raise ValueError(
                f"`{argument}` is one column, which must be the score of the positive class "
                f"{positive!r}, but `labels` is {shown(truth.labels)}. Name the class of a single "
                "column with `pos_label`."
            )
    elif truth.pos_label is None and _is_probability_of(column.name, truth.in_order[0]):
        return (
            f"`{argument}` is the column {column.name!r}, but is read as the score of the class "
            f"{positive!r}, the greater of {shown(truth.in_order)}. Name its class with "
            "`pos_label`."
        )
    return ""


def holds_models(table: list[Column], truth: Truth) -> tuple[bool, str]:
    """Decide whether a table's columns are models or one model's classes. Also return any doubt."""
    names = [column.name for column in table]
    classes = truth.classes
    multiclass = len(classes) > 2
    if not names or any(name is None for name in names):
        return False, ""
    if len(table) == 1:
        return not multiclass or truth.pos_label is not None, ""
    if truth.labels is not None:
        return False, ""

    named_as_classes = _name_the_classes(names, classes)
    sum_to_one = are_probabilities(table)
    look_like_classes = named_as_classes or sum_to_one
    description = _describe_columns(names, "scores", truth)
    if multiclass:
        one_for_each_class = _are_default(names) and len(names) == len(classes)
        fit_the_classes = one_for_each_class or _spelled_columns(names, classes) is not None
        if (
            truth.pos_label is None
            or _exact_columns(names, classes)
            or (fit_the_classes and sum_to_one)
        ):
            if look_like_classes:
                return False, ""
            return False, (
                f"{description} The columns are read as one model's scores for these classes. "
                f"{_NOT_PROBABILITIES}{_GIVE_LABELS} If they are models, pass them as a dict, with "
                "two classes in `y_true` or with `pos_label`."
            )
        look_like_classes = look_like_classes or fit_the_classes
    if not look_like_classes:
        return True, ""
    return True, (
        f"{description} Each column is read as a model that scores the positive class, but they "
        f"look like one model's scores for each class. {_GIVE_LABELS} If they are models, pass "
        "them as a dict."
    )


def are_probabilities(table: Sequence[Column]) -> bool:
    """Whether every complete row sums to 1, up to the rounding of stored probabilities."""
    if not table:
        return False
    row_sums = np.zeros(len(table[0].data))
    rounding = _ROUNDING * len(table)
    widest_range = 0.0
    for column in table:
        try:
            values = read_values(column, "scores")
        except ValueError:  # such as a column of ids; if it is used, it is refused later
            return False
        present = values.data[~values.missing]
        if values.kind != "number" or not len(present) or present.min() < 0 or present.max() > 1:
            return False
        row_sums[~values.missing] += present.astype(np.float64)
        row_sums[values.missing] = np.nan
        widest_range = max(widest_range, float(present.max()) - float(present.min()))
        if (row_sums > 1 + rounding + 1e-6).any():
            return False
    # Two models that both stay near ½ also sum to about 1, but no closer than they vary.
    tolerance = min(rounding, widest_range / 10) + 1e-6
    return not (abs(row_sums - 1) > tolerance).any()


def shown(items: Sequence[Any]) -> str:
    """Write the first items as a list, for a message."""
    texts = [
        repr(item.item() if isinstance(item, np.number) else item) for item in items[:_MOST_SHOWN]
    ]
    if len(items) > _MOST_SHOWN:
        texts.append("...")
    return f"[{', '.join(texts)}]"


def _describe_columns(names: list[Any], argument: str, truth: Truth) -> str:
    columns = "have no names" if all(name is None for name in names) else f"are {shown(names)}"
    return (
        f"The columns of `{argument}` {columns}, and the classes in `y_true` are "
        f"{truth.layout.describe_groups()}."
    )


def _describe_reading(names: list[Any], positions: list[int], classes: list[Any]) -> str:
    """Say which class each column is taken for, from left to right."""
    left_to_right = sorted(zip(positions, classes, strict=True))
    columns = [position if names[0] is None else names[position] for position, _ in left_to_right]
    labels = [label for _, label in left_to_right]
    return f"The columns {shown(columns)} are read as the classes {shown(labels)}."


# What the names of the columns say about the classes


def _are_default(names: Sequence[Any]) -> bool:
    """Whether the columns have no names, or those that pandas or Polars give to an array's."""
    if all(name is None for name in names):
        return True
    return any(
        all(str(name) == f"{prefix}{position}" for position, name in enumerate(names))
        for prefix in ("", "column_")
    )


def _count_up(names: Sequence[Any]) -> bool:
    """Whether the names count up from 0 or 1, so that they may be positions and not classes."""
    counting = [list(range(start, start + len(names))) for start in (0, 1)]
    numbers_in_names = [_NUMBER.findall(str(name)) for name in names]
    # A name may hold several numbers, as "fold2_p0" does: try the first of each, then the second.
    return any(
        list(map(int, numbers)) in counting for numbers in zip(*numbers_in_names, strict=False)
    )


def _are_words(classes: Sequence[Any]) -> bool:
    """Whether the classes are text, which a column's name is unlikely to hold by accident."""
    return all(isinstance(label, str) and not is_number(label) for label in classes)


def _exact_columns(names: Sequence[Any], classes: Sequence[Any]) -> list[int] | None:
    """Return the position of the column that each class names, if each names exactly one."""
    return _find_all(_unique_positions(names), classes)


def _spelled_columns(names: Sequence[Any], classes: Sequence[Any]) -> list[int] | None:
    """Find each class as text between one prefix and one suffix, if there is only one way to."""
    if len(names) < len(classes) or any(name is None for name in names):
        return None
    spellings: tuple[Callable[[Any], str], ...] = str, _spell_loosely, _spell_as_integer
    for spell in spellings:
        name_texts = [spell(name) for name in names]
        class_texts = [spell(label) for label in classes]
        if len(set(class_texts)) < len(class_texts):
            continue
        positions = _unique_positions(name_texts)
        matches = set()
        for prefix, suffix in _affixes(name_texts, class_texts[0]):
            match = _find_all(positions, [prefix + text + suffix for text in class_texts])
            if match:
                matches.add(tuple(match))
        if matches:
            return list(matches.pop()) if len(matches) == 1 else None
    return None


def _name_the_classes(names: Sequence[Any], classes: Sequence[Any]) -> bool:
    """Whether the names alone show columns to be classes. "model_0" and "model_1" do not."""
    if _are_words(classes):
        return bool(_exact_columns(names, classes) or _spelled_columns(names, classes))
    return not _are_default(names) and _exact_columns(names, classes) is not None


def _repeat_a_class(names: list[Any], classes: list[Any]) -> bool:
    return any(names.count(label) > 1 for label in classes)


def _contradict_order(names: Sequence[Any], classes: Sequence[Any]) -> bool:
    """Whether a class is a word in just one name, which is not at the position of that class."""
    texts = [f"_{_spell_loosely(name)}_" for name in names]
    for position, label in enumerate(classes):
        word = f"_{_spell_loosely(label)}_"
        holders = [number for number, text in enumerate(texts) if word in text]
        if _are_words([label]) and len(holders) == 1 and holders != [position]:
            return True
    return False


def _is_probability_of(name: Any, label: Any) -> bool:
    """Whether a lone column is named as the probability of a class."""
    before = _BEFORE_A_WORD if _are_words([label]) else _BEFORE_ANY_CLASS
    pattern = rf"({before})[_. (]?{re.escape(str(label))}\)?"
    return isinstance(name, str) and bool(re.fullmatch(pattern, name, re.IGNORECASE))


def _unique_positions(names: Sequence[Any]) -> dict[Any, int]:
    """Index the names that occur once."""
    counts = Counter(names)
    return {name: position for position, name in enumerate(names) if counts[name] == 1}


def _find_all(positions: dict[Any, int], keys: Sequence[Any]) -> list[int] | None:
    """Return the position of every key, or None if any has none."""
    if not all(key in positions for key in keys):
        return None
    return [positions[key] for key in keys]


def _affixes(texts: Sequence[str], part: str) -> set[tuple[str, str]]:
    """Return what stands before and after each occurrence of `part` that splits no number."""
    no_digit_before = r"(?<![0-9])" if part[:1].isdigit() else ""
    no_digit_after = r"(?![0-9])" if part[-1:].isdigit() else ""
    # A lookahead also finds occurrences that overlap.
    occurrence = re.compile(f"{no_digit_before}(?={re.escape(part)}{no_digit_after})")
    return {
        (text[: found.start()], text[found.start() + len(part) :])
        for text in texts
        for found in occurrence.finditer(text)
    }


def _spell_loosely(label: Any) -> str:
    """Ignore case, and the separators that tools exchange to make a valid name."""
    # A hyphen separates only between words, since before a digit it may be a minus sign.
    separator = r"[\s._]+|(?<=[^\W_])-(?=[^\W\d])"
    return re.sub(separator, "_", str(label).strip().casefold())


def _spell_as_integer(label: Any) -> str:
    """Spell True and 1.0 as 1."""
    whole = isinstance(label, bool) or (isinstance(label, float) and label.is_integer())
    return _spell_loosely(int(label) if whole else label)
