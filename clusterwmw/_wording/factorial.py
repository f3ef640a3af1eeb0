"""The terms and cells of a factorial design, in both styles."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from clusterwmw._wording.methods import paper_how, plain_how
from clusterwmw._wording.names import in_outcome
from clusterwmw._wording.numbers import as_given, percentages, rounded
from clusterwmw._wording.paper import opening
from clusterwmw._wording.plain import outranks, scoring
from clusterwmw._wording.report import MOST_LISTED, Finding, Setting, joined, listed
from clusterwmw._wording.verdict import stated_pvalue, two_sided_verdict

Cells = Sequence[tuple[str, Finding]]  # each with its name


class Term(NamedTuple):
    """A main effect or an interaction."""

    name: str
    factors: list[Any]
    df1: float
    test: Finding  # its `df` is the denominator's


def paper_factorial(terms: Sequence[Term], cells: Cells, setting: Setting) -> str:
    """State the test of each term, and then the cells' effects."""
    crossed = " × ".join(term.name for term in terms if len(term.factors) == 1)
    compared = f"the relative effects of the {len(cells):,} cells of {crossed}"
    tests = "; ".join(f"{term.name}, {_paper_term(term)}" for term in terms)
    effects = ""
    if len(cells) <= MOST_LISTED:
        first = cells[0][1]
        each = _each(cells, lambda numbers: rounded(*numbers))
        effects = (
            f"The effects, {first.estimand.direction()}, with {100 * first.level:g}% confidence "
            f"intervals that do not hold jointly, were {each}."
        )
    return joined(
        f"{opening(setting, compared)} were estimated{paper_how('cell effect', setting)}.",
        f"The ANOVA-type tests gave: {tests}.",
        "These p-values are not adjusted for testing several terms." * (len(terms) > 1),
        effects,
    )


def plain_factorial(terms: Sequence[Term], cells: Cells, setting: Setting) -> str:
    """Say what each term's test shows, and then how high each cell's values tend to be."""
    factors = [term.name for term in terms if len(term.factors) == 1]
    verdicts = [two_sided_verdict(x.test, _plain_null(x, factors, setting)) for x in terms]
    several = (
        "Differences are measured by the order of the values, not in their units, and the p-values "
        "are not adjusted for making several tests."
    )
    return joined(
        f"The observations fall into {len(cells):,} groups by {listed(factors)}.",
        *(verdict.sentence for verdict in verdicts),
        *dict.fromkeys(verdict.caveat for verdict in verdicts),
        several * (len(terms) > 1),
        _plain_cells(cells, setting) if len(cells) <= MOST_LISTED else "",
        plain_how("cell effect", setting),
    )


def _paper_term(term: Term) -> str:
    if math.isnan(term.test.pvalue):
        return "no p-value"
    df1, df2 = (f"{round(df, 2):g}" for df in (term.df1, term.test.df))
    return f"F({df1}, {df2}) = {term.test.statistic:.2f}, {stated_pvalue(term.test)}"


def _plain_null(term: Term, factors: list[str], setting: Setting) -> str:
    first, *others = own = list(map(str, term.factors))
    rest = [factor for factor in factors if factor not in own]
    averaged = f", on average over {listed(rest)}" if rest else ""
    if not others:
        return f"no difference{in_outcome(setting)} by {first}{averaged}"
    if len(others) == 1:
        return f"the differences by {first} being the same at every level of {others[0]}{averaged}"
    return f"no joint influence of {listed(own)} beyond that of fewer of them{averaged}"


def _plain_cells(cells: Cells, setting: Setting) -> str:
    other = "one from a group chosen at random, its own included"
    event = outranks("an observation from the group", other, setting)
    meaning = f"Each group's figure says how often {event}, counting any tie as half."
    if setting.ties == "many":
        meaning = f"{scoring(event)} Each group's figure is its average score."
    level = as_given(100 * cells[0][1].level)
    return (
        f"{meaning} The figures average 50%, and each has its own {level}% confidence interval. "
        f"They are {_each(cells, percentages)}."
    )


def _each(cells: Cells, write: Callable[[Sequence[float]], list[str]]) -> str:
    texts = ("{1} ({2} to {3}) for {0}".format(name, *write(x.numbers)) for name, x in cells)
    return "; ".join(texts)
