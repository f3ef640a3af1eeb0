"""The report of censored times, in both styles. It always states the horizon, and who chose it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._wording.methods import paper_how, plain_how, qualified
from clusterwmw._wording.names import plain_groups, plain_name, short_groups
from clusterwmw._wording.numbers import as_given, percentages
from clusterwmw._wording.paper import named, opening, paper_verdict, with_evidence
from clusterwmw._wording.plain import on_scale, plain_interval, probability_verdict, scale_meaning
from clusterwmw._wording.plain_shifts import plain_shift
from clusterwmw._wording.report import Finding, Setting, joined

_DAY = 86_400  # seconds
_CHOSEN = {
    "": "which was set by the analyst",
    "median": "which was chosen from the data, as the shorter median follow-up",
    "stratum": "which was chosen from the data, as the shortest median follow-up in any stratum",
    "last": "which was chosen from the data, as the largest time",
}


def spelled_time(time: Any) -> str:
    """Write a number, or a duration without a time of day of zero."""
    if isinstance(time, np.timedelta64):
        return str(pd.Timedelta(time)).removesuffix(" 00:00:00")
    return as_given(float(str(time)))  # the text of a narrow float has no false digits


def survival_report(
    finding: Finding,
    scaled: Finding,
    setting: Setting,
    groups: Mapping[Any, Mapping[str, Any]],
    *,
    plain: bool,
) -> str:
    """State the estimate and its meaning, given the rows of `describe`."""
    estimand, rank = finding.estimand, finding.estimand.kind == "survival effect"
    if estimand.scale == "seconds" and max(x["restricted_mean"] for x in groups.values()).days:
        finding = scaled = _in_days(finding)
    if plain:
        stated = _plain_effect(finding, scaled, setting) if rank else plain_shift(finding, setting)
        assumed = (
            "An observation that ended without the event (censored) is assumed to have the same "
            "prospects as those of its group that went on."
        )
    else:
        stated = _paper(scaled, setting)
        assumed = (
            "The estimate comes from weighted Kaplan-Meier curves, and assumes that censoring is "
            f"unrelated to the event time in each group{' and stratum' * bool(setting.n_strata)}."
        )
    counts = "; ".join(
        f"{name}: {x['n_events_before']:,} and {x['n_censored_before']:,}"
        for name, x in zip(short_groups(estimand), groups.values(), strict=True)
    )
    events, lost = (
        sum(x[name] for x in groups.values()) for name in ("n_events_before", "n_censored_before")
    )
    return joined(
        stated,
        f"The result depends on the horizon of {estimand.horizon}, "
        f"{_CHOSEN[setting.horizon_chosen]}; it says nothing of later times.",
        assumed,
        f"Before the horizon there {'was' if events == 1 else 'were'} {events:,} "
        f"event{'s' * (events != 1)} and {lost:,} censored time{'s' * (lost != 1)} ({counts}).",
    )


def _in_days(finding: Finding) -> Finding:
    """Convert a difference of durations from seconds."""
    numbers = {
        name: getattr(finding, name) / _DAY for name in ("effect", "low", "high", "null_value")
    }
    return finding._replace(estimand=finding.estimand._replace(scale="days"), **numbers)


def _paper(finding: Finding, setting: Setting) -> str:
    estimand = finding.estimand
    first, second = plain_groups(estimand)
    if estimand.kind == "survival effect":
        what = named(estimand._replace(kind="relative effect", horizon=""))
        that = "That" if estimand.scale == "own" else "θ"
        meaning = (
            f"{that} is the probability that a row of {second} "
            f"stays free of the event for longer than one of {first}, plus half the probability of "
            "a tie; two rows that both reach the horizon are tied."
        )
    else:
        what = f"the {estimand._replace(horizon='').direction('difference of restricted means')},"
        meaning = "A restricted mean is the mean time that is spent free of the event until then."
    what = opening(setting, f"{what} up to time {estimand.horizon}{',' * what.endswith(',')}")
    stated = f"{what} was {with_evidence(finding)}{paper_how(estimand.kind, setting)}."
    return joined(stated, meaning, paper_verdict(finding))


def _plain_effect(finding: Finding, scaled: Finding, setting: Setting) -> str:
    estimand = finding.estimand
    first, second = plain_groups(estimand)
    effect, *ends = percentages(finding.numbers, finding.null_value)
    name = plain_name(setting.outcome_name)
    average = f"the average score is {effect}{plain_interval(finding, ends)}."
    return joined(
        f"Up to time {estimand.horizon}{name and f' ({name})'}, each comparison gets a score: 100% "
        f"if an observation from {second} goes longer without the event than one from {first}, 0% "
        "if it has the event sooner, and 50% if they have it at the same time or neither has it "
        "before then.",
        qualified(average, estimand.kind, setting),
        *probability_verdict(finding),
        on_scale(scaled),
        scale_meaning(scaled),
        plain_how(estimand.kind, setting),
    )
