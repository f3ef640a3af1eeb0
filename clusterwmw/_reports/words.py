"""What an estimand is called, and how the ``direction`` column spells it with the user's labels."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from clusterwmw._inference.scales import Scale
from clusterwmw._inference.units import as_duration
from clusterwmw._typing import ReportedScale

if TYPE_CHECKING:
    from clusterwmw._reports.findings import Finding, Setting

Writer = Callable[["Finding", "Setting"], str]

EFFECT_FORMULA = "P({0} < {1}) + ½ P(tie)"
LARGER = "{0} larger", "{1} larger"
_UP_TO = ", up to time "
_REPORTED_AS: dict[ReportedScale, str] = {
    "probability": "{}",
    "cliffs_delta": "Cliff's delta, 2θ − 1, of θ = {}",
    "win_odds": "win odds, θ / (1 − θ), of θ = {}",
}
_KNOWN: dict[str, "Words"] = {}


class Method(NamedTuple):
    """What a report says of how an estimate was made."""

    paper_pairs: str = ""  # which rows were compared, as a clause
    plain_pairs: str = ""  # the same as a sentence, where {cluster} names a cluster
    name: str = ""  # of a published method; ours is implied by the estimand


UNSAID = Method()
BETWEEN_CLUSTERS = Method(
    "comparing rows of different clusters",
    "Each observation is compared only with those of another {cluster}.",
)
INSIDE_CLUSTERS = Method(
    "comparing rows of the same cluster",
    "Each observation is compared only with those of the same {cluster}.",
)
ALL_PAIRS = Method(
    "comparing all pairs of rows, those of the same cluster too",
    "Observations are compared whether or not they belong to the same {cluster}.",
)


@dataclass(frozen=True)
class Words:
    """All that tables, reports and plots say of an estimand. {0} is group 1, and {1} is group 2.

    Make them once, beside the estimand. They are then known by their `name`, which is all that a
    pickle holds of them, and by their `formula`, which is all that a saved table holds.
    """

    name: str
    formula: str  # for the ``direction`` column
    scale: Scale
    # What "was 0.6" follows in a paper. It may hold the {formula}, and may end in a comma.
    paper: str = "the {formula},"
    # For a probability, the clause that says what wins a comparison, which may hold {is_higher}.
    # For the other scales, the sentence that states the {amount}, such as "3 higher". It may name
    # the outcome by {of_outcome}, {in_outcome} or {bracketed_outcome}, each with its space.
    plain: str = ""
    plain_name: str = "average difference"  # of a difference, as in "the true ..."
    explanation: str = ""  # a plain sentence that follows a difference
    method: Method = UNSAID  # unless the pairs lie inside clusters, or the method is published
    paired: bool = False  # whether {0} and {1} are two measurements, and not two groups
    censored: bool = False  # whether it holds up to a horizon
    tied: str = ""  # of a median: what its test counts, which is all that it shows under ties
    # What the two ends of a plot's axis mean. None if larger values do not favour group 2.
    axis_ends: tuple[str, str] | None = LARGER
    # For an estimand whose report these templates cannot give.
    write_paper: Writer | None = field(default=None, compare=False)
    write_plain: Writer | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        # Stored fits find their words by name, so other words must not take it over.
        if _KNOWN.get(self.name, self) != self:
            raise ValueError(f"Another estimand has the name {self.name!r}. Choose a new one.")
        _KNOWN[self.name] = self
        _directions.cache_clear()


def words_named(name: str) -> Words:
    """Return the words that a pickle names."""
    if name not in _KNOWN:
        raise ValueError(f"The estimand {name!r} is unknown. Import the module that defines it.")
    return _KNOWN[name]


class Quantity(NamedTuple):
    """What one result estimates or tests: an estimand's words, with the user's labels."""

    words: Words
    groups: tuple[Any, ...] = ()  # the labels that the formula names, group 1 first
    column: Any = None  # the name of the column of groups
    within: bool = False  # whether the compared rows lie inside clusters
    time_unit: str = ""  # "seconds" if the estimate is a duration, or in a report "days"
    horizon: str = ""  # of censored times
    reported_scale: ReportedScale = "probability"  # which leaves any estimate as it is
    unadjusted: bool = False  # whether it leaves out covariates that the whole fit has
    n_pairs: int = 1

    def spelled_groups(self) -> list[str]:
        """Write the labels. False and True say nothing without the name of their column."""
        if self.column is not None and all(isinstance(label, bool) for label in self.groups):
            return [f"{self.column}={label}" for label in self.groups]
        return [str(label) for label in self.groups]

    def formula(self) -> str:
        """Write the formula alone, with the user's labels."""
        groups = self.spelled_groups()
        return self.words.formula.format(
            *groups, listed=", ".join(groups), crossed=" × ".join(groups), n_pairs=self.n_pairs
        )

    def direction(self) -> str:
        """Write the formula, and all that qualifies it."""
        text = self.formula()
        if self.within:
            text += ", inside clusters"
        if self.time_unit:
            text += f", in {self.time_unit}"
        text = _REPORTED_AS[self.reported_scale].format(text)
        if self.unadjusted:
            text += ", not adjusted"
        if self.horizon:
            text += _UP_TO + self.horizon
        return text

    def in_units(self, number: float) -> Any:
        """Return an estimate as the user gets it: a duration, if it counts seconds."""
        return as_duration(number) if self.time_unit else number


class _Direction(NamedTuple):
    """The text of a direction, around and between its two labels."""

    blank: Quantity
    before: str
    between: str
    after: str
    second_comes_first: bool


def read_direction(text: str, groups: tuple[str, ...] = ()) -> Quantity | None:
    """Invert `Quantity.direction` for two groups, since a user's table holds only that text.

    If a label holds the words that stand between the two, only `groups` can tell where it ends.
    """
    head, _, horizon = text.rpartition(_UP_TO)
    if head and (found := _match(head, groups, censored=True)):
        return found._replace(horizon=horizon)
    return _match(text, groups, censored=False)


def _match(text: str, groups: tuple[str, ...], *, censored: bool) -> Quantity | None:
    for blank, before, between, after, second_comes_first in _directions(censored):
        if not (text.startswith(before) and text.endswith(after)):
            continue
        if groups and blank._replace(groups=groups).direction() == text:
            return blank._replace(groups=groups)
        both = text.removeprefix(before).removesuffix(after)
        if between not in both or both.find(between) != both.rfind(between):
            return None
        labels = both.split(between)
        return blank._replace(groups=tuple(reversed(labels) if second_comes_first else labels))
    return None


@cache
def _directions(censored: bool) -> list[_Direction]:
    """List every direction that an estimate of two groups can have."""
    known = [
        words
        for words in _KNOWN.values()
        if words.axis_ends and words.censored == censored and "{1}" in words.formula
    ]
    marks = "\1", "\2"  # in place of the labels
    flags, time_units = (False, True), ("", "seconds")
    found = []
    for words, within, time_unit, scale, unadjusted in itertools.product(
        known, flags, time_units, _REPORTED_AS, flags
    ):
        blank = Quantity(words, marks, None, within, time_unit, "", scale, unadjusted)
        text = blank.direction()
        if all(text.count(mark) == 1 for mark in marks):
            before, between, after = re.split("[\1\2]", text)
            second_comes_first = text.find(marks[1]) < text.find(marks[0])
            found.append(_Direction(blank, before, between, after, second_comes_first))
    # A longer form goes first, or its last words would pass for part of a label.
    return sorted(found, key=lambda form: -len(form.before + form.between + form.after))
