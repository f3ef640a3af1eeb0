"""The effects of several pairs of groups, in both styles."""

from collections.abc import Sequence

from clusterwmw._wording.methods import method_sentence, paper_how, plain_how, qualified
from clusterwmw._wording.names import short_groups
from clusterwmw._wording.numbers import percentages
from clusterwmw._wording.paper import named, opening, paper_verdict, with_evidence
from clusterwmw._wording.plain import (
    on_scale,
    outranks,
    plain_interval,
    probability_verdict,
    scale_meaning,
    scoring,
)
from clusterwmw._wording.report import MOST_LISTED, Finding, Setting, joined


def paper_pairs(findings: Sequence[Finding], setting: Setting) -> str:
    """State how the pairs were compared, and then each one."""
    n = len(findings)
    compared = "one pair of groups was" if n == 1 else f"{n:,} pairs of groups were"
    sentences = [
        f"{opening(setting, compared)} tested{paper_how('relative effect', setting)}.",
        "The intervals hold for all pairs together, and the p-values are adjusted to match, by "
        "the distribution of the largest t statistic.",
        method_sentence(max(findings, key=lambda x: -x.df), setting),
        _selection(findings),
    ]
    for finding in (findings[i] for i in _chosen(findings)):
        what = opening(Setting(), named(finding.estimand))
        sentences += [f"{what} was {with_evidence(finding)}.", paper_verdict(finding)]
    return joined(*sentences)


def plain_pairs(findings: Sequence[Finding], setting: Setting, scaled: Sequence[Finding]) -> str:
    """Explain the figures once, give each pair's, and end with the caveats that they share."""
    event = outranks("an observation from the group named first", "one from the other", setting)
    meaning = f"Each figure below says how often {event}, counting any tie as half."
    if setting.ties == "many":
        meaning = f"{scoring(event)} Each figure below is an average score."
    sentences, caveats = [meaning, _selection(findings)], []
    for i in _chosen(findings):
        finding = findings[i]
        effect, *ends = percentages(finding.numbers, finding.null_value)
        verdict, caveat = probability_verdict(finding)
        stated = f"for {pair_name(finding)}, it is {effect}{plain_interval(finding, ends)}."
        sentences += [qualified(stated, "relative effect", setting), verdict, on_scale(scaled[i])]
        caveats.append(caveat)
    together = (
        f"The intervals hold for all {len(findings):,} pairs of groups together, and the p-values "
        "are adjusted for testing that many."
    )
    return joined(
        *sentences,
        *dict.fromkeys(caveats),
        scale_meaning(scaled[0]),
        together * (len(findings) > 1),
        plain_how("relative effect", setting),
    )


def pair_name(finding: Finding) -> str:
    """Name a pair, group 2 first."""
    return "{1} against {0}".format(*short_groups(finding.estimand))


def _chosen(findings: Sequence[Finding]) -> list[int]:
    """List all pairs, or of very many the one with the smallest p-value."""
    every = list(range(len(findings)))
    return every if len(every) <= MOST_LISTED else [min(every, key=lambda i: findings[i].pvalue)]


def _selection(findings: Sequence[Finding]) -> str:
    if len(findings) <= MOST_LISTED:
        return ""
    return (
        f"The adjusted p-value is below {findings[0].alpha:g} for "
        f"{sum(x.rejected for x in findings):,} of the {len(findings):,} pairs. Only a pair with "
        "the smallest p-value is given here; summary() lists them all."
    )
