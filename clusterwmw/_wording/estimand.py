"""What a result measures, and how the ``direction`` column spells that."""

import itertools
import re
from functools import cache
from typing import Any, NamedTuple

_EFFECT = "P({0} < {1}) + ½ P(tie)"
_UP_TO = ", up to time "
# Estimates that grow as group 2 does.
_TWO_SIDES = {
    "relative effect": _EFFECT,
    "effect inside clusters": f"{_EFFECT}, inside clusters",
    "win rate": f"{_EFFECT}, inside pairs",
    "paired rank effect": "P(d + d′ > 0) + ½ P(d + d′ = 0), where d = {1} − {0}",
    "median shift": "{name}, {1} − {0}",
    "mean shift": "{name}, {1} − {0}",
    "ratio of means": "{name}, {1} / {0}",
    "median shift inside clusters": "median shift, {1} − {0}, inside clusters",
    "mean shift inside clusters": "mean shift, {1} − {0}, inside clusters",
    "ratio of means inside clusters": "ratio of means, {1} / {0}, inside clusters",
    "paired median shift": "median shift, {1} − {0}, inside pairs",
    "paired mean shift": "mean shift, {1} − {0}, inside pairs",
    "AUC difference": "AUC of {1} − AUC of {0}",
    "restricted mean shift": "{name}, {1} − {0}",
    "trend": "P(value at lower {0} < value at higher {1}) + ½ P(tie)",  # both are the predictor
}
_FORMULAS = _TWO_SIDES | {
    "survival effect": _EFFECT,  # which only its horizon tells from the relative effect
    "size difference": f"{_EFFECT}: by cluster minus by row",
    "one-sample median": "pseudo-median of {0}",
    "one-sample mean": "mean of {0}",
    "rank score": f"statistic > 0 when {_EFFECT} > ½",
    "signed ranks": "statistic > 0 when the differences tend to exceed {0}",
    "any group": "any difference among {listed}",
    "any pair": "the most extreme of {n_pairs} pairs among {listed}",
    "any cell": "any difference among the cells of {crossed}",
    "cell effect": "P(a random cell < this cell) + ½ P(tie)",
    "AUC": "AUC for {0}",
    "AUC inside clusters": "AUC inside clusters for {0}",
    "as stored": "{0}",  # by a release that kept the text alone
}
_CENSORED = {"relative effect": "survival effect", "restricted mean shift": "restricted mean shift"}
_SCALES = {
    "own": "{}",  # a probability, or for a shift the units of the values
    "cliffs_delta": "Cliff's delta, 2θ − 1, of θ = {}",
    "win_odds": "win odds, θ / (1 − θ), of θ = {}",
    "seconds": "{}, in seconds",
    "days": "{}, in days",  # in a report alone
}


class Estimand(NamedTuple):
    """What is estimated or tested."""

    kind: str  # a key of `_FORMULAS`
    groups: tuple[Any, ...] = ()  # the labels that its formula names, group 1 first
    column: Any = None  # the name of the column of groups
    scale: str = "own"  # a key of `_SCALES`
    unadjusted: bool = False  # whether it leaves out covariates that the whole fit has
    n_pairs: int = 1
    horizon: str = ""  # of censored times

    @property
    def is_ratio(self) -> bool:
        """Whether it is a ratio of means, for which 1 is no difference."""
        return self.kind.startswith("ratio of means")

    @property
    def time_unit(self) -> str:
        """The word that follows a length of time, after a space; empty for other numbers."""
        return f" {self.scale}" * (self.scale in ("seconds", "days"))

    def spelled_groups(self) -> list[str]:
        """Write the labels. False and True say nothing without the name of their column."""
        named = self.column is not None and all(isinstance(x, bool) for x in self.groups)
        return [f"{self.column}={label}" if named else str(label) for label in self.groups]

    def direction(self, name: str | None = None) -> str:
        """Spell it out with the user's labels. A report may give a shift a longer `name`."""
        groups = self.spelled_groups()
        lists = {"listed": ", ".join(groups), "crossed": " × ".join(groups)}
        formula = _FORMULAS[self.kind].format(
            *groups, name=name or self.kind, n_pairs=self.n_pairs, **lists
        )
        up_to = self.horizon and _UP_TO + self.horizon
        return _SCALES[self.scale].format(formula) + ", not adjusted" * self.unadjusted + up_to


def read_direction(text: str, groups: tuple[str, ...] = ()) -> Estimand | None:
    """Invert `direction` for an estimate with two sides, since a user's table holds only text.

    If a label holds the words that stand between the two, only `groups` can tell where it ends.
    """
    head, _, horizon = text.rpartition(_UP_TO)
    found = read_direction(head, groups) if head else None
    if found is not None and found.kind in _CENSORED:
        return found._replace(kind=_CENSORED[found.kind], horizon=horizon)
    for blank, (before, between, after), step in _blanks():
        if not (text.startswith(before) and text.endswith(after)):
            continue
        if groups and blank._replace(groups=groups).direction() == text:
            return blank._replace(groups=groups)
        labels = text.removeprefix(before).removesuffix(after)
        if not labels.find(between) == labels.rfind(between) >= 0:
            return None
        return blank._replace(groups=tuple(labels.split(between))[::step])
    return None


@cache
def _blanks() -> list[tuple[Estimand, list[str], int]]:
    """List the forms with their words around the labels, and -1 if group 2 is written first."""
    found = []
    for kind, scale, unadjusted in itertools.product(_TWO_SIDES, _SCALES, (False, True)):
        blank = Estimand(kind, ("\1", "\2"), scale=scale, unadjusted=unadjusted)
        text = blank.direction()
        found.append(
            (blank, re.split("[\1\2]", text), 1 if text.find("\1") < text.find("\2") else -1)
        )
    # A longer form goes first, or its last words would pass for part of a label.
    return sorted(found, key=lambda form: -sum(map(len, form[1])))
