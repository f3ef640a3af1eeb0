"""What the names of score columns say about classes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from clusterwmw._data.outcomes import is_number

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
