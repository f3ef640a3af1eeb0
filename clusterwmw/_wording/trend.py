"""The report of a trend, in both styles."""

from clusterwmw._wording.methods import paper_how, plain_how
from clusterwmw._wording.names import in_outcome
from clusterwmw._wording.numbers import in_order, percentages
from clusterwmw._wording.paper import named, opening, paper_verdict, with_evidence
from clusterwmw._wording.plain import (
    on_scale,
    plain_interval,
    probability_verdict,
    scale_meaning,
    scoring,
)
from clusterwmw._wording.report import Finding, Setting, joined


def paper_trend(finding: Finding, somers: Finding, setting: Setting) -> str:
    """State the concordance, and the same on the scale of Somers' D."""
    estimand, name = finding.estimand, finding.estimand.groups[0]
    what = named(estimand)
    if estimand.scale == "own":
        index = "Harrell's C" if setting.censored else "the concordance"
        what = f"{index} with {name}, {estimand.direction()},"
    effect, low, high = in_order(somers.numbers, (-1, 0, 1), 3)
    return joined(
        f"{opening(setting, what)} was {with_evidence(finding)}{paper_how('trend', setting)}.",
        f"Somers' D, which is twice the concordance less one, was {effect} ({low} to {high}).",
        paper_verdict(finding),
        _compared(name, setting, "rows"),
    )


def plain_trend(finding: Finding, setting: Setting, scaled: Finding) -> str:
    """Say how often the higher predictor comes with the higher value."""
    name, outcome = finding.estimand.groups[0], in_outcome(setting)
    also = f"is also higher{outcome}" if outcome else "has the higher value"
    event = f"the one that is higher in {name} {also}"
    effect, *ends = percentages(finding.numbers, finding.null_value)
    interval = plain_interval(finding, ends)
    stated = (
        f"Of two observations, {event} {effect} of the time{interval}, counting any tie as half."
    )
    if setting.ties == "many":
        stated = (
            f"{scoring(f'of two observations {event}')} The average score is {effect}{interval}."
        )
    return joined(
        stated,
        *probability_verdict(finding),
        on_scale(scaled),
        scale_meaning(scaled),
        _compared(name, setting, "observations"),
        plain_how("trend", setting),
    )


def _compared(name: str, setting: Setting, rows: str) -> str:
    if setting.censored:
        return (
            f"Because {name} is censored, two {rows} are compared only if it is known which had "
            "the event first, so the result depends on the length of follow-up."
        )
    return f"Two {rows} that are equal in {name} are not compared."
