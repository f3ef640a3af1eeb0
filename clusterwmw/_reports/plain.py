"""An estimate in plain sentences, for a reader who has never met a rank test."""

import math
from collections.abc import Sequence
from typing import Any

from clusterwmw._inference.scales import DIFFERENCE, LOG_RATIO, PROBABILITY, Scale
from clusterwmw._reports.findings import Finding, Setting, capitalised, joined, listed
from clusterwmw._reports.number_format import as_given, in_order, lifts, percentages, signed
from clusterwmw._reports.paper import null_lift, ratios
from clusterwmw._reports.verdicts import SIDES, Verdict, plain_verdict
from clusterwmw._reports.words import Quantity, Writer

_SHORTEST_WORD = 4  # "yes", "no" and "B" say little without the name of their column
_SCALE_NAMES = {"cliffs_delta": "Cliff's delta", "win_odds": "win odds"}
_SCALE_MEANINGS = {
    "probability": "",
    "cliffs_delta": "Cliff's delta is the share of comparisons won minus the share lost, so 0 "
    "would mean no difference.",
    "win_odds": "The win odds are the comparisons won for each one lost, with half of the ties "
    "added to each, so 1 would mean no difference.",
}


def write_plain(finding: Finding, setting: Setting) -> str:
    """Write the body of a plain report, in the estimand's own way or else in that of its scale."""
    words = finding.quantity.words
    if not (words.plain or words.write_plain):
        raise ValueError(f"The {words.name} has no plain words. Give its `Words` a `plain` text.")
    by_scale: dict[Scale, Writer] = {
        PROBABILITY: plain_probability,
        DIFFERENCE: plain_difference,
        LOG_RATIO: plain_ratio,
    }
    write = words.write_plain or by_scale[words.scale]
    return write(finding, setting)


# Probabilities


def plain_probability(finding: Finding, setting: Setting) -> str:
    """Say how often one side wins a comparison, what the test shows, and what was compared."""
    stated = how_often(finding.quantity, setting, *percent_with_interval(finding))
    return joined(stated, probability_conclusion(finding), plain_how(setting))


def percent_with_interval(finding: Finding) -> tuple[str, str]:
    """Write a probability as a percentage, and its interval."""
    effect, *ends = percentages(finding.numbers, finding.null_value)
    return effect, plain_interval(finding, ends)


def how_often(quantity: Quantity, setting: Setting, effect: str, after: str) -> str:
    """State a probability. With many ties, "of the time" would be far from what is counted.

    The estimand's plain words say what wins a comparison. They may hold {is_higher}, {cluster}, and
    the two sides without their article as {bare[0]} and {bare[1]}.
    """
    sides = _sides(quantity)
    event = quantity.words.plain.format(
        *sides,
        bare=[side.removeprefix("the ") for side in sides],
        is_higher=is_higher(setting),
        cluster=plain_cluster(setting),
    )
    if setting.many_ties:
        average = qualified(f"the average score is {effect}{after}.", quantity, setting)
        return f"{scoring(event)} {average}"
    stated = f"{event} {effect} of the time{after}, counting any tie as half."
    return qualified(stated, quantity, setting)


def is_higher(setting: Setting) -> str:
    """Write what stands between one observation and "than" another."""
    outcome = in_outcome(setting)
    return f"is higher{outcome}" if outcome else "has a higher value"


def scoring(event: str) -> str:
    """Explain a probability as a score."""
    return (
        f"Many values are tied, so each comparison gets a score: 100% if {event}, 50% for a "
        "tie, and 0% otherwise."
    )


def probability_conclusion(finding: Finding) -> str:
    """Say what the test of a probability shows, and repeat it on the scale that was asked for."""
    return joined(*probability_verdict(finding), on_scale_asked(finding), scale_meaning(finding))


def probability_verdict(finding: Finding) -> Verdict:
    """Conclude about a probability."""
    null = f"{as_given(100 * finding.null_value)}%"
    return plain_verdict(finding, "the true figure", null, "50%")


def on_scale_asked(finding: Finding) -> str:
    """Repeat a probability on the scale that was asked for, if that is another."""
    if finding.scale_asked == "probability":
        return ""
    scaled = finding.as_asked()
    texts = in_order(scaled.numbers, (-1, 0, 1, scaled.null_value), 2)
    effect, *ends = (text.replace("inf", "infinite") for text in texts)
    name = _SCALE_NAMES[finding.scale_asked]
    return f"As {name}, the figure is {effect}{plain_interval(scaled, ends)}."


def scale_meaning(finding: Finding) -> str:
    """Explain the scale that was asked for."""
    return _SCALE_MEANINGS[finding.scale_asked]


# Differences and ratios


def plain_difference(
    finding: Finding,
    setting: Setting,
    comparatives: tuple[str, str] = ("lower", "higher"),
    outcome: str | None = None,
) -> str:
    """Say by how much group 2 is the higher, what the test shows, and what was compared.

    `outcome` replaces " in weight", where the column's name is not what differs.
    """
    words = finding.quantity.words
    first, second = _short_sides(finding.quantity)
    order = f"{second} minus {first}"
    texts = in_order(finding.numbers, (0, finding.null_value))
    amount, interval = amounts_in_words(finding, texts, finding.unit, comparatives)
    if amount:
        stated = _state_amount(finding, setting, amount)
    else:  # "no higher or lower" would read as a finding of no effect
        outcome = in_outcome(setting) if outcome is None else outcome
        stated = f"the estimate of the {words.plain_name}{outcome} ({order}) is 0{finding.unit}"
    null = as_given(finding.null_value) + finding.unit
    return joined(
        qualified(f"{stated}{interval}.", finding.quantity, setting),
        words.explanation.format(cluster=plain_cluster(setting)),
        *plain_verdict(finding, f"the true {words.plain_name} ({order})", null, "0"),
        plain_how(setting),
    )


def plain_ratio(finding: Finding, setting: Setting) -> str:
    """Say the same of a ratio, as a lift in percent."""
    first, second = _short_sides(finding.quantity)
    order = f"{second} over {first}"
    texts = lifts(finding.numbers, finding.null_value)
    amount, interval = amounts_in_words(finding, texts, "%")
    if amount:
        stated = _state_amount(finding, setting, amount)
    else:
        stated = f"the estimate of the lift{in_outcome(setting)} ({order}) is 0%"
    return joined(
        qualified(f"{stated}{interval}.", finding.quantity, setting),
        f"That is a lift of {signed(texts[0])}%, or a ratio of {ratios(finding)[0]}.",
        *plain_verdict(finding, f"the true lift ({order})", null_lift(finding), "a lift of 0%"),
        plain_how(setting),
    )


def _state_amount(finding: Finding, setting: Setting, amount: str) -> str:
    """Fill in the estimand's plain words, which may name the outcome in three ways."""
    quantity, name = finding.quantity, plain_name(setting.outcome_name)
    return quantity.words.plain.format(
        *_sides(quantity),
        amount=amount,
        in_outcome=in_outcome(setting),
        of_outcome=f" of {name}" if name else "",
        bracketed_outcome=f" ({name})" if name else "",
        horizon=quantity.horizon,
    )


def amounts_in_words(
    finding: Finding,
    texts: Sequence[str],
    unit: str,
    comparatives: tuple[str, str] = ("lower", "higher"),
) -> tuple[str, str]:
    """Write a difference and its interval, given as `texts`, with words in place of their signs.

    A difference of exactly zero is empty.
    """
    lower, higher = comparatives

    def worded(text: str) -> str:
        if float(text) == 0:
            return "0%" if unit == "%" else "0"
        return f"{text.lstrip('-')}{unit} {higher if float(text) > 0 else lower}"

    effect, low, high = texts
    amount = worded(effect) if float(effect) else ""
    if math.isnan(finding.pvalue):
        return amount, plain_interval(finding, (low, high))
    floor = 0 if finding.is_ratio else -math.inf
    has_low = finding.alternative != "less" and finding.low > floor
    has_high = finding.alternative != "greater" and finding.high < math.inf
    if has_low and has_high:
        return amount, _bracketed(finding, f"{worded(low)} to {worded(high)}")
    if not (has_low or has_high):
        return amount, _bracketed(finding, "")
    end = low if has_low else high
    if float(end) == 0:
        return amount, _bracketed(finding, f"{worded(end)} or {higher if has_low else lower}")
    holds_zero = float(end) < 0 if has_low else float(end) > 0
    return amount, _bracketed(finding, f"at {'most' if holds_zero else 'least'} {worded(end)}")


# What all scales share


def plain_interval(finding: Finding, ends: Sequence[str]) -> str:
    """Write an interval in brackets, after a space."""
    if math.isnan(finding.pvalue):
        return " (no confidence interval)"
    low, high = ends
    if finding.alternative == "greater" or math.isinf(finding.high):
        return _bracketed(finding, "" if math.isinf(finding.low) else f"{low} or more")
    if finding.alternative == "less" or math.isinf(finding.low):
        return _bracketed(finding, f"{high} or less")
    return _bracketed(finding, f"{low} to {high}")


def _bracketed(finding: Finding, span: str) -> str:
    """Name the level of an interval before its `span`, which is empty if it has no ends."""
    name = f"{as_given(100 * finding.level)}% confidence interval"
    if finding.alternative in SIDES:
        name = f"one-sided {name}"
    return f" ({name}: {span})" if span else f" (the {name} has no limits)"


def qualified(statement: str, quantity: Quantity, setting: Setting) -> str:
    """Start the sentence of an estimate. Quoted alone, it must not pass for the raw figure."""
    same = []
    if quantity.within:
        same.append(plain_cluster(setting))
    if setting.n_strata:
        same.append(_plain_stratum(setting))
    limits = []
    if same:
        limits.append(f"within the same {listed(same)}")
    if setting.covariates:
        limits.append("after adjustment")
    return capitalised(f"{listed(limits)}, {statement}" if limits else statement)


def plain_how(setting: Setting) -> str:
    """Say which rows were compared, what counts equally, and what was adjusted for."""
    cluster = plain_cluster(setting)
    sentences = [setting.method.plain_pairs.format(cluster=cluster)]
    if setting.n_strata:
        stratum = _plain_stratum(setting)
        sentences.append(f"Comparisons are made only inside each {stratum}, and then combined.")
    if setting.counting:
        who = setting.counting.format(cluster=cluster, row=setting.plain_row, counts="counts")
        if setting.weighted:
            who += ", before the given weights are applied"
        sentences.append(f"{capitalised(who)}.")
    if setting.covariates:
        sentences.append(f"The result is adjusted for {listed(setting.covariates)}.")
    return joined(*sentences)


# The user's columns and labels as parts of sentences, whatever they may mean


def plain_name(name: Any) -> str:
    """Return a column's name if it is text. A position would pass for a result."""
    return name.strip() if isinstance(name, str) else ""


def in_outcome(setting: Setting) -> str:
    """Write " in weight", which can follow "higher" whether the name is singular or plural."""
    name = plain_name(setting.outcome_name)
    return f" in {name}" if name else ""


def plain_cluster(setting: Setting) -> str:
    """Name a cluster, so that the name can follow "every" or "another"."""
    name = plain_name(setting.cluster_name)
    if name.endswith("s"):
        return f"cluster ({name})"
    return name or "cluster"


def plain_groups(quantity: Quantity) -> list[str]:
    """Write "the Male group", "the group with dose = 10", or "the group labelled 10"."""
    column = plain_name(quantity.column)
    if _are_words(quantity.groups):
        return [f"the {label} group" for label in quantity.groups]
    if column:
        return [f"the group with {column} = {label}" for label in quantity.groups]
    return [f"the group labelled {label}" for label in quantity.groups]


def short_groups(quantity: Quantity) -> list[str]:
    """Write "Male", "dose = 10", or "group 10"."""
    column = plain_name(quantity.column)
    if _are_words(quantity.groups):
        return [f"{label}" for label in quantity.groups]
    if column:
        return [f"{column} = {label}" for label in quantity.groups]
    return [f"group {label}" for label in quantity.groups]


def _measurements(quantity: Quantity) -> list[str]:
    """Name the two values of a pair. A number may be a column's position, or a constant."""
    names = []
    for place, name in zip(("first", "second"), map(str, quantity.groups), strict=True):
        if name in (place, "values"):
            names.append(f"the {place} value")
        elif name[:1].isidentifier():
            names.append(name)
        else:
            names.append(f"the {place} value ({name})")
    return names


def _sides(quantity: Quantity) -> list[str]:
    return _measurements(quantity) if quantity.words.paired else plain_groups(quantity)


def _short_sides(quantity: Quantity) -> list[str]:
    return _measurements(quantity) if quantity.words.paired else short_groups(quantity)


def _plain_stratum(setting: Setting) -> str:
    name = plain_name(setting.strata_name)
    return f"level of {name}" if name else "stratum"


def _are_words(labels: tuple[Any, ...]) -> bool:
    if not all(isinstance(label, str) and label[:1].isalpha() for label in labels):
        return False
    answers = {label.lower() for label in labels} & {"true", "false", "yes", "no"}
    return max(map(len, labels)) >= _SHORTEST_WORD and not answers
