"""The user's columns and labels as parts of plain sentences, whatever they may mean."""

from typing import Any

from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.report import Setting

_SHORTEST_WORD = 4  # "yes", "no" and "B" say little without the name of their column


def plain_name(name: Any) -> str:
    """Return a column's name if it is text. A position would pass for a result."""
    return name.strip() if isinstance(name, str) else ""


def plain_cluster(setting: Setting) -> str:
    """Name a cluster, so that the name can follow "every" or "another"."""
    name = plain_name(setting.cluster_name)
    return f"cluster ({name})" if name.endswith("s") else name or "cluster"


def plain_row(setting: Setting) -> str:
    """Name a row."""
    return "observation" if setting.row == "row" else setting.row


def plain_groups(estimand: Estimand) -> list[str]:
    """Write "the Male group", or "the group with dose = 10"."""
    if _are_words(estimand):
        return [f"the {label} group" for label in estimand.groups]
    lead = "with" if plain_name(estimand.column) else "labelled"
    return [f"the group {lead} {label}" for label in short_groups(estimand, bare=True)]


def short_groups(estimand: Estimand, *, bare: bool = False) -> list[str]:
    """Write "Male", "dose = 10", or unless `bare`, "group 10"."""
    column = plain_name(estimand.column)
    lead = "" if _are_words(estimand) else f"{column} = " if column else "group " * (not bare)
    return [f"{lead}{label}" for label in estimand.groups]


def plain_measurements(estimand: Estimand) -> list[str]:
    """Name the two values of a pair. A number may be a column's position, or a constant."""
    names = []
    for place, name in zip(("first", "second"), map(str, estimand.groups), strict=True):
        unnamed = f"the {place} value" + f" ({name})" * (name not in (place, "values"))
        worded = name[:1].isidentifier() and name not in (place, "values")
        names.append(name if worded else unnamed)
    return names


def in_outcome(setting: Setting) -> str:
    """Write " in weight", which can follow "higher" whether the name is singular or plural."""
    name = plain_name(setting.outcome_name)
    return name and f" in {name}"


def _are_words(estimand: Estimand) -> bool:
    labels = estimand.groups
    if not all(isinstance(x, str) and x[:1].isalpha() for x in labels):
        return False
    truths = {"true", "false", "yes", "no"}
    return max(map(len, labels)) >= _SHORTEST_WORD and not {x.lower() for x in labels} & truths
