"""A test without an estimate, in both styles."""

import math

from clusterwmw._wording.methods import METHODS, method_of, paper_how, plain_how
from clusterwmw._wording.names import plain_groups, plain_name, short_groups
from clusterwmw._wording.paper import opening
from clusterwmw._wording.report import MOST_LISTED, Finding, Setting, joined, listed
from clusterwmw._wording.verdict import (
    SIDES,
    Verdict,
    one_sided_verdict,
    shown,
    stated_pvalue,
    two_sided_verdict,
)


def paper_test(finding: Finding, setting: Setting) -> str:
    """State the test, its statistic and p-value, and what it leaves open."""
    kind, groups = finding.estimand.kind, finding.estimand.spelled_groups()
    side = SIDES.get(finding.alternative)
    statistic, limit = f"Z = {finding.statistic + 0.0:.2f}", "how large any difference is"
    sign = sought = ""
    if kind == "signed ranks":
        centre = _centre(finding, setting)
        test = f"signed-rank test of symmetry about {centre}"
        sign = f"Z is positive when the differences tend to exceed {centre}."
        sought, limit = f" for differences {side} {centre}", "how large the differences are"
    elif kind == "rank score":
        test = f"rank-sum test of equal distributions in {listed(groups)}"
        sign = f"Z is positive when {groups[1]} tends to be larger."
        sought = f" for {groups[1]} {side} {groups[0]}"
    else:
        test = f"rank-sum test of equal distributions in {_several(groups)}"
        statistic = f"χ² = {finding.statistic:.2f} on {finding.df:g} degrees of freedom"
        limit = "which groups differ, or by how much"
    outcome = "no p-value"
    if not math.isnan(finding.pvalue):
        evidence = f"one-sided {stated_pvalue(finding)}{sought}" if side else stated_pvalue(finding)
        permuted = f", from {setting.n_draws:,} permutations" * bool(setting.n_draws)
        outcome = f"{statistic} ({evidence}{permuted})"
    name = method_of(setting).name
    titled = f"the {name} {test}" if setting.method in METHODS else f"the {test} by {name}"
    return joined(
        f"{opening(setting, titled)} gave {outcome}{paper_how(kind, setting)}.",
        "" if math.isnan(finding.pvalue) else sign,
        shown(finding, _claim(finding, setting)) if side and setting.margin else "",
        f"The test does not say {limit}.",
    )


def plain_test(finding: Finding, setting: Setting) -> str:
    """Say what was compared, what the test shows, and what it cannot show."""
    kind, name = finding.estimand.kind, plain_name(setting.outcome_name)
    values = f"the values of {name}" if name else "the values"
    limit, lean = "The test does not say how large any difference is.", ""
    if kind == "signed ranks":
        centre = _centre(finding, setting)
        differences = f"the differences ({name})" if name else "the differences"
        compared = f"{differences} with {centre}"
        caveat = "Being compatible with that does not show that it is so."
        verdict = two_sided_verdict(finding, f"differences spread evenly around {centre}", caveat)
        lean = f"They lean {'above' if finding.statistic > 0 else 'below'} {centre}."
        limit = "The test does not say how large the differences are."
    else:
        compared, verdict = values, two_sided_verdict(finding, "no difference")
    if kind == "rank score":
        groups = plain_groups(finding.estimand)
        compared = f"{values} between {listed(groups)}"
        lean = f"The values lean higher in {groups[finding.statistic > 0]}."
    elif kind == "any group":
        compared = f"{values} among {_several(short_groups(finding.estimand))}"
        limit = "The test does not say which groups differ, or by how much."
    if finding.alternative in SIDES:
        verdict, lean = one_sided_verdict(finding, _claim(finding, setting)), ""
    if finding.rejected and kind in ("rank score", "any group"):
        verdict = Verdict(verdict.sentence, "Unequal spreads alone can also give a small p-value.")
    return joined(
        f"A test based on the order of the data compared {compared}.",
        verdict.sentence,
        lean * finding.rejected,
        verdict.caveat,
        limit,
        plain_how(kind, setting),
    )


def _claim(finding: Finding, setting: Setting) -> str:
    """Say what a one-sided test sets out to show."""
    side = SIDES[finding.alternative]
    if finding.estimand.kind == "signed ranks":
        margin = "the margin of " * setting.margin
        return f"the differences tend to lie {side} {margin}{_centre(finding, setting)}"
    return "{1} tends to lie {side} {0}".format(*plain_groups(finding.estimand), side=side)


def _centre(finding: Finding, setting: Setting) -> str:
    return str(finding.estimand.groups[0]) if setting.margin else "0"


def _several(groups: list[str]) -> str:
    return listed(groups) if len(groups) <= MOST_LISTED else f"{len(groups):,} groups"
