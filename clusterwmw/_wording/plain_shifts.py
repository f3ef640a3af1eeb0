"""A shift, a ratio or a difference of effects, for a reader who has never met a rank test."""

import math
from collections.abc import Sequence

from clusterwmw._wording.methods import plain_how, qualified
from clusterwmw._wording.names import (
    in_outcome,
    plain_cluster,
    plain_groups,
    plain_measurements,
    plain_name,
    short_groups,
)
from clusterwmw._wording.numbers import as_given, in_order, lifts, percentages, signed
from clusterwmw._wording.paper import null_lift, ratios
from clusterwmw._wording.plain import bracketed, how_often, plain_interval
from clusterwmw._wording.report import Finding, Setting, joined
from clusterwmw._wording.verdict import (
    SIDES,
    Verdict,
    one_sided_verdict,
    plain_verdict,
    two_sided_verdict,
)

_BETWEEN_MEANS = "the average{of} is {amount} in {1} than in {0}"
_SENTENCES = {
    "median shift": "an observation from {1} is typically {amount}{outcome} than one from {0}",
    "mean shift": _BETWEEN_MEANS,
    "ratio of means": _BETWEEN_MEANS,
    "restricted mean shift": "up to time {horizon}, the average time{named} without the event is "
    "{amount} in {1} than in {0}",
    "paired median shift": "within a pair, {1} is typically {amount} than {0}",
    "paired mean shift": "within a pair, {1} is on average {amount} than {0}",
}
_MEDIANS = {
    "median shift": "That is the median of the differences between an observation from one group "
    "and one from the other, not the difference between the groups' medians.",
    "paired median shift": "That is the pseudo-median: each difference is averaged with each one "
    "of another {cluster}, and the median of these averages is taken.",
    "one-sample median": "That is the pseudo-median: each value is averaged with each one of "
    "another {cluster}, and the median of these averages is taken.",
}


def plain_shift(finding: Finding, setting: Setting) -> str:
    """State a shift, a ratio or a centre, what the test shows, and how it was estimated."""
    kind = finding.estimand.kind
    stated, verdict = (_centre if kind.startswith("one-sample") else _contrast)(finding, setting)
    median = _MEDIANS.get(kind.removesuffix(" inside clusters"), "")
    explained = median.format(cluster=plain_cluster(setting))
    if finding.estimand.is_ratio:
        lift = signed(lifts(finding.numbers, finding.null_value)[0])
        explained = f"That is a lift of {lift}%, or a ratio of {ratios(finding)[0]}."
    return joined(qualified(stated, kind, setting), explained, *verdict, plain_how(kind, setting))


def plain_size_test(finding: Finding, setting: Setting, effects: tuple[float, float]) -> str:
    """Give the effects by cluster and by row, and say whether they differ."""
    by_cluster, by_row = percentages(effects)
    cluster = plain_cluster(setting)
    after = f" if every {cluster} counts equally, and {by_row} if every observation does"
    points = in_order([100 * x for x in finding.numbers], (0,))
    amount, interval = _amounts(finding, points, " percentage points")
    if finding.alternative in SIDES:
        claim = f"the first figure is truly {SIDES[finding.alternative]} the second"
        verdict = one_sided_verdict(finding, claim)
    else:
        verdict = two_sided_verdict(finding, "no difference between the two ways of counting")
    return joined(
        how_often(finding.estimand, setting, by_cluster, after),
        f"The first figure is {amount} than the second{interval}."
        if amount
        else f"The estimated difference between the two figures is 0{interval}.",
        *verdict,
        "This tests whether the sizes of the clusters matter to the comparison, not whether the "
        "groups differ.",
        plain_how(finding.estimand.kind, setting._replace(weighting="")),
    )


def _centre(finding: Finding, setting: Setting) -> tuple[str, Verdict]:
    """State the centre of one sample."""
    unit, (label,) = _unit(finding), finding.estimand.groups
    amount, *ends = (x + unit for x in in_order(finding.numbers, (0, finding.null_value)))
    centre = "typical value" if finding.estimand.kind.endswith("median") else "average"
    of = f" of {label}" * (label not in ("second", "values") and not label.isdigit())
    verdict = plain_verdict(finding, "the true figure", as_given(finding.null_value) + unit)
    return f"the {centre}{of} is {amount}{plain_interval(finding, ends)}.", verdict


def _contrast(finding: Finding, setting: Setting) -> tuple[str, Verdict]:
    """State by how much the second side is the higher."""
    estimand, unit = finding.estimand, _unit(finding)
    kind, outcome = estimand.kind.removesuffix(" inside clusters"), in_outcome(setting)
    paired = kind.startswith("paired")
    sides = plain_measurements(estimand) if paired else plain_groups(estimand)
    first, second = sides if paired else short_groups(estimand)
    if finding.estimand.is_ratio:
        what, order = "lift", f"{second} over {first}"
        texts = lifts(finding.numbers, finding.null_value)
        null, neutral = null_lift(finding), "a lift of 0%"
    else:
        what = f"{'typical' if 'median' in kind else 'average'} difference"
        order, texts = f"{second} minus {first}", in_order(finding.numbers, (0, finding.null_value))
        null, neutral = as_given(finding.null_value) + unit, "0"
    words = ("shorter", "longer") if estimand.horizon else ("lower", "higher")
    amount, interval = _amounts(finding, texts, unit, words)
    verdict = plain_verdict(finding, f"the true {what} ({order})", null, neutral)
    if estimand.horizon:
        outcome = f" in the time without the event, up to time {estimand.horizon}"
    if not amount:  # "no higher or lower" would read as a finding of no effect
        return f"the estimate of the {what}{outcome} ({order}) is 0{unit}{interval}.", verdict
    name = plain_name(setting.outcome_name)
    stated = _SENTENCES[kind].format(
        *sides,
        amount=amount,
        outcome=outcome,
        of=name and f" of {name}",
        named=name and f" ({name})",
        horizon=estimand.horizon,
    )
    return f"{stated}{interval}.", verdict


def _unit(finding: Finding) -> str:
    return "%" if finding.estimand.is_ratio else finding.estimand.time_unit


def _amounts(
    finding: Finding, texts: Sequence[str], unit: str, words: tuple[str, str] = ("lower", "higher")
) -> tuple[str, str]:
    """Write a difference and its interval with `words` in place of signs.

    A difference of exactly zero has no text.
    """
    values = list(map(float, texts))
    effect, low, high = (
        f"{text.lstrip('-')}{unit} {words[value > 0]}" if value else "0" + "%" * (unit == "%")
        for text, value in zip(texts, values, strict=True)
    )
    amount = effect if values[0] else ""
    if math.isnan(finding.pvalue):
        return amount, plain_interval(finding, (low, high))
    floor = 0 if finding.estimand.is_ratio else -math.inf
    has_low = finding.alternative != "less" and finding.low > floor
    has_high = finding.alternative != "greater" and finding.high < math.inf
    if has_low == has_high:
        return amount, bracketed(finding, f"{low} to {high}" * has_low)
    end, outward, inward = (low, -values[1], words[1]) if has_low else (high, values[2], words[0])
    span = f"at {'most' if outward > 0 else 'least'} {end}" if outward else f"{end} or {inward}"
    return amount, bracketed(finding, span)
