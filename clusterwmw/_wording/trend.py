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
    estimand, name = finding.estimand, _predictor(finding)
    what = named(estimand)
    if estimand.scale == "own":
        index = "Harrell's C" if setting.n_events else "the concordance"
        what = f"{index} with {name}, {estimand.direction()},"
    effect, low, high = in_order(somers.numbers, (-1, 0, 1), 3)
    as_somers = (
        f"Somers' D, which is twice the concordance less one, was {effect} ({low} to {high})."
    )
    return joined(
        f"{opening(setting, what)} was {with_evidence(finding)}{paper_how('trend', setting)}.",
        "That is Somers' D." if estimand.scale == "cliffs_delta" else as_somers,
        paper_verdict(finding),
        "A concordance above ½ means that larger values go with longer times."
        * bool(setting.n_events),
        _compared(name, setting, "rows"),
    )


def plain_trend(finding: Finding, setting: Setting, scaled: Finding) -> str:
    """Say how often the higher predictor comes with the higher value."""
    name, outcome = _predictor(finding), in_outcome(setting)
    also = f"higher{outcome}" if outcome else "higher in value"
    event = f"the one that is higher in {name} is also {also}"
    if setting.n_events:
        event = f"the one that goes longer without the event is {also}"
    effect, *ends = percentages(finding.numbers, finding.null_value)
    interval = plain_interval(finding, ends)
    if setting.ties == "many":
        score = scoring(f"of two observations {event}")
        stated = f"{score} The average score is {effect}{interval}."
    else:
        stated = f"Of two observations, {event} {effect} of the time{interval}"
        stated += ", counting any tie as half."
    return joined(
        stated,
        *probability_verdict(finding),
        on_scale(scaled),
        scale_meaning(scaled),
        _compared(name, setting, "observations"),
        plain_how("trend", setting),
    )


def _predictor(finding: Finding) -> str:
    name: str = finding.estimand.groups[0]
    return "the predictor" if name == "predictor" else name


def _compared(name: str, setting: Setting, rows: str) -> str:
    if setting.n_events:
        return (
            f"Because {name} is a censored time, two {rows} are compared only if it is known which "
            "had the event first, so the result depends on the length of follow-up. The event was "
            f"seen in {setting.n_events:,} of the {rows}."
        )
    return f"Two {rows} that are equal in {name} are not compared."
