"""What a p-value does and does not show. A large one is never a finding of no difference."""

import math
from typing import NamedTuple

from clusterwmw._reports.findings import Finding, joined
from clusterwmw._reports.number_format import as_given, pvalue_text

SIDES = {"greater": "above", "less": "below"}
NO_PROOF = "Being compatible with no difference does not show that there is none."


class Verdict(NamedTuple):
    """A conclusion, and a caveat that several conclusions can share."""

    sentence: str
    caveat: str = ""


def has_margin(finding: Finding) -> bool:
    """Whether the test is one-sided, of a value other than no difference."""
    return finding.alternative in SIDES and finding.null_value != finding.neutral


def stated_pvalue(finding: Finding) -> str:
    """Write the p-value, and say if it is adjusted."""
    text = pvalue_text(finding.pvalue, finding.alpha)
    return f"adjusted {text}" if finding.adjusted else text


def shown(finding: Finding, claim: str, evidence: str = "") -> str:
    """Say whether a test has shown a claim."""
    verb = "show" if finding.rejected else "do not show"
    level = _level(finding)
    if finding.alternative in SIDES:
        level = f"one-sided {level}"
    return f"At the {level} level, the data {verb} that {claim}{evidence}."


def margin_sentence(finding: Finding, subject: str, margin: str) -> str:
    """Give a paper the verdict on a margin, if there is one."""
    if not has_margin(finding):
        return ""
    claim = f"{subject} is {SIDES[finding.alternative]} the margin of {margin}"
    if math.isnan(finding.pvalue):
        return f"Without a p-value, the data do not show that {claim}."
    if finding.disputed:
        return joined(*_tied_verdict(finding, f"the margin of {margin}"))
    return shown(finding, claim)


def plain_verdict(finding: Finding, subject: str, null: str, neutral: str = "") -> Verdict:
    """Conclude about an estimate, given the text of its null value and of no difference."""
    tests_no_difference = finding.null_value == finding.neutral
    bound = f"the margin of {null}" if has_margin(finding) else null
    if finding.disputed:
        return _tied_verdict(finding, bound, f" ({stated_pvalue(finding)})")
    if finding.alternative in SIDES:
        claim = f"{subject} is {SIDES[finding.alternative]} {bound}"
        if neutral and tests_no_difference:
            claim += ", the value for no difference"
        elif neutral:
            claim += f", where no difference is {neutral}"
        return one_sided_verdict(finding, claim)
    if neutral and tests_no_difference:
        return two_sided_verdict(finding, f"no difference, which would be {neutral}", NO_PROOF)
    caveat = "Being compatible with the tested value does not show that it is the true one."
    return two_sided_verdict(finding, f"{subject} being {null}, the value that was tested", caveat)


def one_sided_verdict(finding: Finding, claim: str) -> Verdict:
    """Conclude from a one-sided test, whose large p-value may hide a difference the other way."""
    if math.isnan(finding.pvalue):
        return Verdict(f"There is no p-value, so the data do not show that {claim}.")
    sentence = shown(finding, claim, f" ({stated_pvalue(finding)})")
    if finding.rejected:
        return Verdict(sentence)
    return Verdict(
        sentence,
        "What a one-sided test does not show may still be true, and it does not test the opposite.",
    )


def two_sided_verdict(finding: Finding, null: str, caveat: str = NO_PROOF) -> Verdict:
    """Conclude from a two-sided test, given what its null hypothesis says."""
    if math.isnan(finding.pvalue):
        return Verdict(f"There is no p-value to say whether the data are compatible with {null}.")
    evidence = f"{stated_pvalue(finding)}, judged at the {_level(finding)} level"
    if finding.rejected:
        return Verdict(f"The data are hard to reconcile with {null} ({evidence}).")
    states_another_value = abs(finding.effect - finding.null_value) > 1e-12
    compatible = "also compatible" if states_another_value else "compatible"
    return Verdict(f"The data are {compatible} with {null} ({evidence}).", caveat)


def _tied_verdict(finding: Finding, bound: str, evidence: str = "") -> Verdict:
    """Claim only what the test counts, since the median itself may well equal the tested value."""
    counted = finding.quantity.words.tied
    side, other = ("above", "below") if finding.statistic > 0 else ("below", "above")
    return Verdict(
        shown(finding, f"more {counted} lie {side} {bound} than {other} it", evidence),
        f"They do not show that the median lies {side} it: the interval reaches that value, as it "
        "can when values are tied.",
    )


def _level(finding: Finding) -> str:
    return f"{as_given(100 * finding.alpha)}%"
