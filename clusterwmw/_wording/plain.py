"""An effect that is a probability, for a reader who has never met a rank test."""

import math
from collections.abc import Sequence

from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.methods import plain_how, qualified
from clusterwmw._wording.names import (
    in_outcome,
    plain_cluster,
    plain_groups,
    plain_measurements,
    plain_name,
)
from clusterwmw._wording.numbers import as_given, in_order, percentages
from clusterwmw._wording.report import Finding, Setting, joined
from clusterwmw._wording.verdict import SIDES, Verdict, plain_verdict

_SCALES = {
    "cliffs_delta": (
        "Cliff's delta",
        "Cliff's delta is the share of comparisons won minus the share lost, so 0 would mean no "
        "difference.",
    ),
    "win_odds": (
        "win odds",
        "The win odds are the comparisons won for each one lost, with half of the ties added to "
        "each, so 1 would mean no difference.",
    ),
}


def plain_probability(finding: Finding, setting: Setting, scaled: Finding) -> str:
    """Say how often one side is the higher, what the test shows, and how they were compared."""
    effect, *ends = percentages(finding.numbers, finding.null_value)
    stated = how_often(finding.estimand, setting, effect, plain_interval(finding, ends))
    how = plain_how(finding.estimand.kind, setting)
    verdict = probability_verdict(finding)
    return joined(stated, *verdict, on_scale(scaled), scale_meaning(scaled), how)


def _event(estimand: Estimand, setting: Setting) -> str:
    """Say what wins a comparison."""
    if estimand.kind == "win rate":
        first, second = (name.removeprefix("the ") for name in plain_measurements(estimand))
        return f"a pair's {second} is higher than its {first}"
    if estimand.kind == "paired rank effect":
        first, second = plain_measurements(estimand)
        return (
            f"the change from {first} to {second} in one pair, added to that in a pair of another "
            f"{plain_cluster(setting)}, is above zero"
        )
    first, second = plain_groups(estimand)
    return outranks(f"an observation from {second}", f"one from {first}", setting)


def outranks(one: str, other: str, setting: Setting) -> str:
    """Say that one observation is above another."""
    higher = "is higher" if plain_name(setting.outcome_name) else "has a higher value"
    return f"{one} {higher}{in_outcome(setting)} than {other}"


def how_often(estimand: Estimand, setting: Setting, effect: str, after: str) -> str:
    """State a probability. With many ties, "of the time" would be far from what is counted."""
    event = _event(estimand, setting)
    if setting.ties == "many":
        average = qualified(f"the average score is {effect}{after}.", estimand.kind, setting)
        return f"{scoring(event)} {average}"
    stated = f"{event} {effect} of the time{after}, counting any tie as half."
    return qualified(stated, estimand.kind, setting)


def scoring(event: str) -> str:
    """Explain a probability as a score."""
    return (
        f"Many values are tied, so each comparison gets a score: 100% if {event}, 50% for a "
        "tie, and 0% otherwise."
    )


def probability_verdict(finding: Finding) -> Verdict:
    """Conclude about a probability."""
    null = f"{as_given(100 * finding.null_value)}%"
    return plain_verdict(finding, "the true figure", null, "50%")


def plain_interval(finding: Finding, ends: Sequence[str]) -> str:
    """Write an interval in brackets, after a space."""
    if math.isnan(finding.pvalue):
        return " (no confidence interval)"
    low, high = ends
    if finding.alternative == "greater" or math.isinf(finding.high):
        return bracketed(finding, "" if math.isinf(finding.low) else f"{low} or more")
    if finding.alternative == "less" or math.isinf(finding.low):
        return bracketed(finding, f"{high} or less")
    return bracketed(finding, f"{low} to {high}")


def bracketed(finding: Finding, span: str) -> str:
    """Name the level of an interval before its `span`, which is empty if it has no ends."""
    name = "one-sided " * (finding.alternative in SIDES)
    name += f"{as_given(100 * finding.level)}% confidence interval"
    return f" ({name}: {span})" if span else f" (the {name} has no limits)"


def on_scale(scaled: Finding) -> str:
    """Repeat an effect on the scale that was asked for."""
    if scaled.estimand.scale not in _SCALES:
        return ""
    marks = -1, 0, 1, scaled.null_value
    effect, *ends = (x.replace("inf", "infinite") for x in in_order(scaled.numbers, marks, 2))
    name, _ = _SCALES[scaled.estimand.scale]
    return f"As {name}, the figure is {effect}{plain_interval(scaled, ends)}."


def scale_meaning(scaled: Finding) -> str:
    """Explain that scale."""
    return _SCALES.get(scaled.estimand.scale, ("", ""))[1]
