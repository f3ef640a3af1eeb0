"""An estimate in sentences for a paper."""

import math

from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.methods import method_sentence, paper_counting, paper_how
from clusterwmw._wording.numbers import as_given, in_order, lifts, rounded, signed
from clusterwmw._wording.report import Finding, Setting, joined
from clusterwmw._wording.verdict import SIDES, has_margin, margin_sentence, stated_pvalue

_NAMES = {
    "median shift": "the median shift (Hodges-Lehmann), {1} − {0}",
    "paired median shift": "the paired median shift (pseudo-median of the differences), {1} − {0}",
    "paired mean shift": "the paired mean shift, {1} − {0}",
}


def paper_estimate(finding: Finding, setting: Setting) -> str:
    """State an estimate, its interval and p-value, how it was made, and any verdict."""
    estimand = finding.estimand
    what, how = opening(setting, named(estimand)), paper_how(estimand.kind, setting)
    if setting.as_stored:
        how = f", {setting.as_stored[1]}"
        what = what if estimand.scale in ("cliffs_delta", "win_odds") else setting.as_stored[0]
    stated = f"{what} was {with_evidence(finding)}{how}."
    return joined(stated, paper_verdict(finding), method_sentence(finding, setting))


def paper_size_test(finding: Finding, setting: Setting, effects: tuple[float, float]) -> str:
    """State the effects by cluster and by row, and the test of their difference."""
    what = opening(setting, named(finding.estimand._replace(kind="relative effect")))
    by_cluster, by_row = (
        f"{effect} {paper_counting(setting._replace(weighting=weighting))}"
        for effect, weighting in zip(
            in_order(effects, (0, 0.5, 1), 3), ("cluster", "observation"), strict=True
        )
    )
    return (
        f"{what} was {by_cluster} and {by_row}, comparing rows of different clusters. The first "
        "minus the second, which tests whether cluster size is informative for the effect, was "
        f"{with_evidence(finding)}."
    )


def opening(setting: Setting, words: str) -> str:
    """Start a sentence, with the name of the outcome if there is one."""
    if setting.outcome_name is None:
        return words[0].upper() + words[1:]
    return f"For {setting.outcome_name}, {words}"


def named(estimand: Estimand) -> str:
    """Name what is estimated, so that "was" can follow. Where the rows come from is said later."""
    kind = estimand.kind.removesuffix(" inside clusters")
    estimand = estimand._replace(kind="relative effect" if kind == "effect" else kind)
    direction = estimand.direction()
    if estimand.scale in ("cliffs_delta", "win_odds"):
        return f"{'the ' * (estimand.scale == 'win_odds')}{direction},"
    if estimand.kind == "relative effect":
        return f"the relative effect {direction}"
    if kind in _NAMES:
        timed = ", in seconds" * (estimand.scale == "seconds")
        return f"{_NAMES[kind].format(*estimand.spelled_groups())}{timed},"
    if kind in ("mean shift", "ratio of means"):
        return f"the {direction},"
    if kind.startswith("one-sample"):
        return f"the {direction}{',' * (estimand.scale == 'seconds')}"
    return f"the {kind} {direction},"


def with_evidence(finding: Finding) -> str:
    """Write an estimate, and in brackets its interval and p-value. A ratio is also a lift."""
    ratio, null = finding.estimand.is_ratio, _null_text(finding)
    margin = finding.null_value if has_margin(finding) else None
    effect, low, high = ratios(finding) if ratio else rounded(*finding.numbers, margin=margin)
    if math.isnan(finding.pvalue):
        return f"{effect} (no interval or p-value){_lift(finding) if ratio else ''}"
    interval = "simultaneous " * finding.adjusted
    interval += f"{100 * finding.level:g}% confidence interval {low} to {high}"
    test = f"against {null}"
    if side := SIDES.get(finding.alternative):
        interval, test = f"one-sided {interval}", f"for a value {side} {null}"
    return (
        f"{effect} ({interval}; {stated_pvalue(finding)} {test}){_lift(finding) if ratio else ''}"
    )


def paper_verdict(finding: Finding) -> str:
    """State the verdict on a margin, if there is one."""
    if finding.estimand.is_ratio:
        margin = f"{_null_text(finding)} (a lift of {null_lift(finding)})"
        return margin_sentence(finding, "the ratio", margin)
    margin = _null_text(finding) + finding.estimand.time_unit
    return margin_sentence(finding, "the true value", margin)


def ratios(finding: Finding) -> list[str]:
    """Write a ratio and its interval."""
    return in_order(finding.numbers, (0, 1, finding.null_value), 3)


def null_lift(finding: Finding) -> str:
    """Write the null value of a ratio as a lift."""
    return f"{signed(as_given(round(100 * (finding.null_value - 1), 10)))}%"


def _null_text(finding: Finding) -> str:
    """Write the null value with all the digits that the user gave. Odds are not theirs."""
    short, full = f"{finding.null_value:g}", as_given(finding.null_value)
    return short if finding.estimand.scale == "win_odds" or float(short) == float(full) else full


def _lift(finding: Finding) -> str:
    effect, low, high = (f"{signed(x)}%" for x in lifts(finding.numbers, finding.null_value))
    if math.isnan(finding.pvalue):
        return f", a lift of {effect}"
    if math.isinf(finding.high):
        return f", a lift of {effect} ({f'{low} or more' if finding.low else 'unbounded'})"
    return f", a lift of {effect} ({f'{low} to {high}' if finding.low else f'{high} or less'})"
