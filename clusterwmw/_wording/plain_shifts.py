"""A shift, a ratio or a difference of effects, for a reader who has never met a rank test."""

import math
from collections.abc import Sequence

from clusterwmw._wording.methods import plain_how
from clusterwmw._wording.names import (
    in_outcome,
    plain_cluster,
    plain_groups,
    plain_measurements,
    plain_name,
    short_groups,
)
from clusterwmw._wording.numbers import as_given, in_order, lifts, percentages, signed
from clusterwmw._wording.paper import is_ratio, null_lift, ratios
from clusterwmw._wording.plain import bracketed, how_often, plain_event, plain_interval
from clusterwmw._wording.report import Finding, Setting, joined
from clusterwmw._wording.verdict import SIDES, one_sided_verdict, plain_verdict, two_sided_verdict

_BETWEEN_MEANS = "The average{of} is {amount} in {1} than in {0}"
_SENTENCES = {
    "median shift": "An observation from {1} is typically {amount}{outcome} than one from {0}",
    "mean shift": _BETWEEN_MEANS,
    "ratio of means": _BETWEEN_MEANS,
    "paired median shift": "Within a pair, {1} is typically {amount} than {0}",
    "paired mean shift": "Within a pair, {1} is on average {amount} than {0}",
    "one-sample median": "The typical value{of} is {amount}",
    "one-sample mean": "The average{of} is {amount}",
}
_MEDIANS = {
    "median shift": "That is the median of the differences between two such observations, not the "
    "difference between the groups' medians.",
    "paired median shift": "That is the pseudo-median: each difference is averaged with each one "
    "of another {cluster}, and the median of these averages is taken.",
    "one-sample median": "That is the pseudo-median: each value is averaged with each one of "
    "another {cluster}, and the median of these averages is taken.",
}


def is_shift(kind: str) -> bool:
    """Whether `plain_shift` has words for a kind of estimand."""
    return kind.removesuffix(" inside clusters") in _SENTENCES


def plain_shift(finding: Finding, setting: Setting) -> str:
    """Say by how much one side is the higher, what the test shows, and how they were compared."""
    estimand = finding.estimand
    kind = estimand.kind.removesuffix(" inside clusters")
    unit = "%" if is_ratio(finding) else " seconds" * (estimand.scale == "seconds")
    texts = in_order(finding.numbers, (0, finding.null_value))
    null, name = as_given(finding.null_value) + unit, plain_name(setting.outcome_name)
    explained = _MEDIANS.get(kind, "").format(cluster=plain_cluster(setting))
    if kind.startswith("one-sample"):
        amount, *ends = (text + unit for text in texts)
        name = "" if estimand.groups == ("second",) else plain_name(estimand.groups[0])
        sides, interval = [], plain_interval(finding, ends)
        verdict = plain_verdict(finding, "the true figure", null)
    else:
        paired = kind.startswith("paired")
        sides = plain_measurements(estimand) if paired else plain_groups(estimand)
        first, second = sides if paired else short_groups(estimand)
        subject, neutral = f"the true difference ({second} minus {first})", "0"
        if is_ratio(finding):
            texts, null = lifts(finding.numbers, finding.null_value), null_lift(finding)
            subject, neutral = "the true lift", "a lift of 0%"
            explained = (
                f"That is a lift of {signed(texts[0])}%, or a ratio of {ratios(finding)[0]}."
            )
        amount, interval = _amounts(finding, texts, unit)
        verdict = plain_verdict(finding, subject, null, neutral)
    words = {"amount": amount, "outcome": in_outcome(setting), "of": name and f" of {name}"}
    stated = f"{_SENTENCES[kind].format(*sides, **words)}{interval}."
    return joined(stated, explained, *verdict, _dispute(finding), plain_how(estimand.kind, setting))


def plain_size_test(finding: Finding, setting: Setting, effects: tuple[float, float]) -> str:
    """Give the effects by cluster and by row, and say whether they differ."""
    by_cluster, by_row = percentages(effects)
    cluster, event = plain_cluster(setting), plain_event(finding.estimand, setting)
    after = f" if every {cluster} counts equally, and {by_row} if every observation does"
    points = in_order([100 * x for x in finding.numbers], (0,))
    amount, interval = _amounts(finding, points, " percentage points")
    if finding.alternative in SIDES:
        claim = f"the first figure is truly {SIDES[finding.alternative]} the second"
        verdict = one_sided_verdict(finding, claim)
    else:
        verdict = two_sided_verdict(finding, "no difference between the two ways of counting")
    return joined(
        how_often(event, setting, by_cluster, after),
        f"The first figure is {amount} than the second{interval}.",
        *verdict,
        "This tests whether the sizes of the clusters matter to the comparison, not whether the "
        "groups differ.",
        plain_how(finding.estimand.kind, setting._replace(weighting="")),
    )


def _amounts(finding: Finding, texts: Sequence[str], unit: str) -> tuple[str, str]:
    """Write a difference and its interval with "higher" and "lower" in place of signs."""
    values = list(map(float, texts))
    effect, low, high = (
        f"{text.lstrip('-')}{unit} {'higher' if value > 0 else 'lower'}" if value else "0"
        for text, value in zip(texts, values, strict=True)
    )
    amount = effect if values[0] else "no higher or lower"
    if math.isnan(finding.pvalue):
        return amount, plain_interval(finding, (low, high))
    floor = 0 if is_ratio(finding) else -math.inf
    has_low = finding.alternative != "less" and finding.low > floor
    has_high = finding.alternative != "greater" and finding.high < math.inf
    if has_low == has_high:
        return amount, bracketed(finding, f"{low} to {high}" * has_low)
    end, outward, beyond = (low, -values[1], "lower") if has_low else (high, values[2], "higher")
    span = f"at {'most' if outward > 0 else 'least'} {end}" if outward else f"not {beyond}"
    return amount, bracketed(finding, span)


def _dispute(finding: Finding) -> str:
    if not (finding.rejected and finding.low <= finding.null_value <= finding.high):
        return ""
    return "The interval still reaches the tested value, as it can when values are tied."
