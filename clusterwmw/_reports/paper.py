"""An estimate in sentences for a paper."""

import math

from clusterwmw._reports.findings import Finding, Setting, capitalised, joined
from clusterwmw._reports.number_format import as_given, in_order, lifts, rounded, signed
from clusterwmw._reports.verdicts import SIDES, has_margin, margin_sentence, stated_pvalue
from clusterwmw._reports.words import Quantity


def write_paper(finding: Finding, setting: Setting) -> str:
    """Write the body of a report for a paper, in the estimand's own way if it has one."""
    write = finding.quantity.words.write_paper or paper_estimate
    return write(finding, setting)


def paper_estimate(finding: Finding, setting: Setting, meaning: str = "") -> str:
    """State an estimate with its interval and p-value, how it was made, and any verdict."""
    finding = finding.as_asked()
    what = opening(setting, paper_name(finding.quantity))
    stated = f"{what} was {with_evidence(finding)}{paper_how(setting)}."
    return joined(stated, meaning, paper_verdict(finding), method_sentence(finding, setting))


def opening(setting: Setting, words: str) -> str:
    """Start a sentence, with the name of the outcome if there is one."""
    if setting.outcome_name is None:
        return capitalised(words)
    return f"For {setting.outcome_name}, {words}"


def paper_name(quantity: Quantity) -> str:
    """Name what is estimated, so that "was" can follow. `paper_how` says which rows it compares."""
    if quantity.reported_scale == "probability":
        name = quantity.words.paper.format(*quantity.spelled_groups(), formula=quantity.formula())
    else:
        name = f"{quantity._replace(within=False, horizon='').direction()},"
    if quantity.reported_scale == "win_odds":
        name = f"the {name}"
    if quantity.time_unit:
        name = f"{name.removesuffix(',')}, in {quantity.time_unit},"
    if quantity.horizon:
        comma = "," if name.endswith(",") else ""
        name = f"{name} up to time {quantity.horizon}{comma}"
    return name


def with_evidence(finding: Finding) -> str:
    """Write an estimate, and in brackets its interval and p-value. A ratio is also a lift."""
    if finding.is_ratio:
        effect, low, high = ratios(finding)
        return f"{effect} ({_evidence(finding, low, high)}), {_lift(finding)}"
    margin = finding.null_value if has_margin(finding) else None
    effect, low, high = rounded(*finding.numbers, margin=margin)
    return f"{effect} ({_evidence(finding, low, high)})"


def paper_how(setting: Setting) -> str:
    """Write the clauses that end an estimate's sentence, each after a comma."""
    compared = setting.method.paper_pairs
    if setting.n_strata:
        compared = f"{compared or 'comparing rows'} in the same one of {setting.n_strata:,} strata"
        if setting.strata_name is not None:
            compared += f" of {setting.strata_name}"
    clauses = [compared, paper_counting(setting)]
    if setting.covariates:
        clauses.append(f"and adjusted for {', '.join(setting.covariates)}")
    return "".join(f", {clause}" for clause in clauses if clause)


def paper_counting(setting: Setting) -> str:
    """Write "with every cluster counting equally"."""
    if not setting.counting:
        return ""
    cluster = "cluster" if setting.cluster_name is None else f"cluster ({setting.cluster_name})"
    who = setting.counting.format(cluster=cluster, row=setting.row, counts="counting")
    if setting.weighted:
        return f"with {who} before the sample weights"
    return f"with {who}"


def paper_verdict(finding: Finding) -> str:
    """State the verdict on a margin, if there is one."""
    if finding.is_ratio:
        margin = f"{_null_text(finding)} (a lift of {null_lift(finding)})"
        return margin_sentence(finding, "the ratio", margin)
    return margin_sentence(finding, "the true value", _null_text(finding) + finding.unit)


def method_sentence(finding: Finding, setting: Setting) -> str:
    """Name a published method, and its form of inference."""
    name = setting.method.name
    if not name:
        return ""
    if math.isnan(finding.pvalue):
        return f"The analysis used {name}."
    reference = "normal" if math.isinf(finding.df) else "t"
    return (
        f"The analysis used {name}, and {finding.form} inference on the {reference} distribution."
    )


def ratios(finding: Finding) -> list[str]:
    """Write a ratio and its interval."""
    return in_order(finding.numbers, (0, 1, finding.null_value), 3)


def null_lift(finding: Finding) -> str:
    """Write the null value of a ratio as a lift."""
    percent = round(100 * (finding.null_value - 1), 10)
    return f"{signed(as_given(percent))}%"


def _evidence(finding: Finding, low: str, high: str) -> str:
    if math.isnan(finding.pvalue):
        return "no interval or p-value"
    null = _null_text(finding)
    interval = f"{100 * finding.level:g}% confidence interval {low} to {high}"
    if finding.adjusted:
        interval = f"simultaneous {interval}"
    if finding.alternative in SIDES:
        side = SIDES[finding.alternative]
        return f"one-sided {interval}; {stated_pvalue(finding)} for a value {side} {null}"
    return f"{interval}; {stated_pvalue(finding)} against {null}"


def _null_text(finding: Finding) -> str:
    """Write the null value with all the digits that the user gave. Odds are not theirs."""
    short, full = f"{finding.null_value:g}", as_given(finding.null_value)
    if finding.quantity.reported_scale == "win_odds" or float(short) == float(full):
        return short
    return full


def _lift(finding: Finding) -> str:
    effect, low, high = (f"{signed(text)}%" for text in lifts(finding.numbers, finding.null_value))
    if math.isnan(finding.pvalue):
        return f"a lift of {effect}"
    has_low, has_high = finding.low != 0, not math.isinf(finding.high)
    if has_low and has_high:
        span = f"{low} to {high}"
    elif has_low:
        span = f"{low} or more"
    elif has_high:
        span = f"{high} or less"
    else:
        span = "unbounded"
    return f"a lift of {effect} ({span})"
