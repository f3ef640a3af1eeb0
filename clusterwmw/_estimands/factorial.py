"""`FactorialEffects`: relative effects and a rank-based ANOVA for crossed factors, with its report.

A *cell* is a combination of the factors' levels, and a *term* is a main effect or an interaction.
The formulas are in `factorial_anova.py`. See "Factorial designs" in docs/methods.md.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import RULES, Rule, check, one_of
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import Estimator, fit_requests, needs_setting
from clusterwmw._estimands.factorial_anova import (
    anova_row,
    anova_tests,
    cell_effects,
    cell_test,
    factorial_advice,
    list_terms,
    read_factors,
)
from clusterwmw._estimands.result import NUMBERS, Result
from clusterwmw._inference.cautions import effective_clusters, expected_events
from clusterwmw._inference.estimate import Batch, Hypothesis
from clusterwmw._inference.intervals import ConfidenceInterval
from clusterwmw._inference.notes import everywhere, sentences
from clusterwmw._inference.scales import DIFFERENCE, PROBABILITY
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.findings import (
    MOST_LISTED,
    Finding,
    Setting,
    Style,
    cautions,
    count_sentences,
    joined,
    listed,
    spelled_cell,
)
from clusterwmw._reports.number_format import as_given, percentages, rounded
from clusterwmw._reports.paper import opening, paper_how
from clusterwmw._reports.plain import in_outcome, is_higher, plain_how, scoring
from clusterwmw._reports.verdicts import stated_pvalue, two_sided_verdict
from clusterwmw._reports.words import ALL_PAIRS, Quantity, Words
from clusterwmw._typing import NanPolicy

ANY_CELL = Words(
    name="any cell",
    formula="any difference among the cells of {crossed}",
    scale=DIFFERENCE,
    method=ALL_PAIRS,
)
CELL_EFFECT = Words(
    name="cell effect",
    formula="P(a random cell < this cell) + ½ P(tie)",
    scale=PROBABILITY,
)


# The estimand


class _Factorial(Estimand):
    """The test that all cells have one effect. Its `details` hold the tests of terms and cells."""

    words = ANY_CELL
    factors = True
    several_groups = True
    batched = False

    def check_layout(self, layout: Layout) -> None:
        """Raise `NotApplicableError` unless the factors are crossed, with enough clusters."""
        read_factors(layout)

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        """Estimate the cells' effects. Test each cell, each term, and all terms together."""
        factors = read_factors(batch.layout)
        events = self._expected_events(batch.ranking)
        effects = cell_effects(batch.ranking, self.weighting, factors.arms)
        advice = factorial_advice(effects, events)

        cells = Result.of(
            Quantity(CELL_EFFECT),
            cell_test(effects),
            hypothesis._replace(null_value=0.5),
            everywhere(len(effects.values), advice),
        )

        by_term, together = anova_tests(effects, factors.shape)
        terms = {}
        for name, test in zip(factors.term_names, by_term, strict=True):
            row = anova_row(test)
            terms[name] = row | {"note": row["note"] or advice}
        overall = anova_row(together)

        first_cell_warning = next(iter(sentences(cells.warnings).values()), "")
        warning = overall["note"] or first_cell_warning
        covariance = effects.variance_terms @ effects.variance_terms.T
        return Result(
            Quantity(self.words, tuple(factors.names)),
            hypothesis,
            statistic=np.array([overall["statistic"]]),
            pvalue=np.array([overall["pvalue"]]),
            df=np.array([overall["df2"]]),
            warnings=everywhere(1, warning) + everywhere(1, batch.layout.group_warning()),
            advice=everywhere(1, advice),
            details={
                "cells": cells,  # a `Result` with a sample for each cell
                "terms": terms,  # the rows of the ANOVA table, by name
                "covariance": pd.DataFrame(covariance, factors.cells, factors.cells),
            },
        )

    def _expected_events(self, ranking: Ranking) -> float:
        """Count the events that the smallest cell can expect; infinite unless events are rare."""
        ranking = replace(ranking, memo={})  # a copy, so that the weights of every cell are freed
        effective = effective_clusters(ranking, self.weighting)
        return float(expected_events(ranking, self.weighting, effective).item())

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        """Return the cells' effects, variances and covariance, labelled by cell."""
        cells = result.details["cells"].test
        covariance = result.details["covariance"]
        return {
            "groups_": tuple(batch.ranking.labels),
            "effect_": pd.Series(cells.value, covariance.index, name="effect", copy=True),
            "variance_": pd.Series(cells.variance, covariance.index, name="variance", copy=True),
            "covariance_": covariance,
        }


# The report


class _Cell(NamedTuple):
    """A cell's effect, prepared for a report."""

    name: str
    finding: Finding


class _Term(NamedTuple):
    """The test of a main effect or an interaction, prepared for a report."""

    name: str
    factors: list[Any]  # their names
    df1: float  # the degrees of freedom of the F test's numerator
    test: Finding  # its `df` is the denominator's


def _write_paper(terms: Sequence[_Term], cells: Sequence[_Cell], setting: Setting) -> str:
    """State the test of each term, and then the cells' effects."""
    crossed = " × ".join(_main_effects(terms))
    compared = f"the relative effects of the {len(cells):,} cells of {crossed}"
    tests = "; ".join(f"{term.name}, {_paper_f_test(term)}" for term in terms)
    paragraph = [
        f"{opening(setting, compared)} were estimated{paper_how(setting)}.",
        f"The ANOVA-type tests gave: {tests}.",
    ]
    if len(terms) > 1:
        paragraph.append("These p-values are not adjusted for testing several terms.")
    if len(cells) <= MOST_LISTED:
        first = cells[0].finding
        effects = _list_effects(cells, lambda numbers: rounded(*numbers))
        paragraph.append(
            f"The effects, {first.quantity.direction()}, with {100 * first.level:g}% confidence "
            f"intervals that do not hold jointly, were {effects}."
        )
    return joined(*paragraph)


def _paper_f_test(term: _Term) -> str:
    if math.isnan(term.test.pvalue):
        return "no p-value"
    df1, df2 = round(term.df1, 2), round(term.test.df, 2)
    return f"F({df1:g}, {df2:g}) = {term.test.statistic:.2f}, {stated_pvalue(term.test)}"


def _write_plain(terms: Sequence[_Term], cells: Sequence[_Cell], setting: Setting) -> str:
    """Say what each term's test shows, and then how high each cell's values tend to be."""
    factors = _main_effects(terms)
    verdicts = [
        two_sided_verdict(term.test, _plain_null_hypothesis(term, factors, setting))
        for term in terms
    ]
    distinct_caveats = dict.fromkeys(verdict.caveat for verdict in verdicts)
    paragraph = [
        f"The observations fall into {len(cells):,} groups by {listed(factors)}.",
        *(verdict.sentence for verdict in verdicts),
        *distinct_caveats,
    ]
    if len(terms) > 1:
        paragraph.append(
            "Differences are measured by the order of the values, not in their units, and the "
            "p-values are not adjusted for making several tests."
        )
    if len(cells) <= MOST_LISTED:
        paragraph.append(_plain_cells(cells, setting))
    return joined(*paragraph, plain_how(setting))


def _plain_null_hypothesis(term: _Term, factors: list[str], setting: Setting) -> str:
    """Say what it would mean for a term to be zero. `factors` are all those of the design."""
    own = [str(factor) for factor in term.factors]
    others = [factor for factor in factors if factor not in own]
    if len(own) == 1:
        hypothesis = f"no difference{in_outcome(setting)} by {own[0]}"
    elif len(own) == 2:
        hypothesis = f"the differences by {own[0]} being the same at every level of {own[1]}"
    else:
        hypothesis = f"no joint influence of {listed(own)} beyond that of fewer of them"
    if others:
        hypothesis += f", on average over {listed(others)}"
    return hypothesis


def _plain_cells(cells: Sequence[_Cell], setting: Setting) -> str:
    """Explain a cell's effect, and give each as a percentage."""
    other = "one from a group chosen at random, its own included"
    event = f"an observation from the group {is_higher(setting)} than {other}"
    if setting.many_ties:
        meaning = f"{scoring(event)} Each group's figure is its average score."
    else:
        meaning = f"Each group's figure says how often {event}, counting any tie as half."
    level = as_given(100 * cells[0].finding.level)
    return (
        f"{meaning} The figures average 50%, and each has its own {level}% confidence interval. "
        f"They are {_list_effects(cells, percentages)}."
    )


def _main_effects(terms: Sequence[_Term]) -> list[str]:
    return [term.name for term in terms if len(term.factors) == 1]


def _list_effects(cells: Sequence[_Cell], write: Callable[[Sequence[float]], list[str]]) -> str:
    """List each cell's effect and interval. `write` turns those three numbers into text."""
    texts = []
    for cell in cells:
        effect, low, high = write(cell.finding.numbers)
        texts.append(f"{effect} ({low} to {high}) for {cell.name}")
    return "; ".join(texts)


# The public class


class FactorialEffects(Estimator):
    """Test crossed factors, such as treatment by time: an ANOVA by ranks, for clustered rows.

    In `fit`, `groups` has a column for each factor, and a *cell* is a combination of their levels.
    A cell's relative effect is the chance that its value exceeds one from a cell chosen at random,
    with ties counting half. `anova` tests each main effect and interaction of these effects.

    A factor may vary between clusters or inside them. A cluster may have several rows in a cell, or
    none. Factors whose names would make two terms read alike are told apart by their position, as
    in "level (factor 2)".

    Parameters
    ----------
    weighting : {"balanced", "observation"}, default="balanced"
        With "balanced", a cluster counts once in each cell that it holds. With "observation", every
        row of a cell counts equally.
    confidence_level : float, default=0.95
        The level of each cell's interval.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.

    Attributes
    ----------
    effect_, variance_ : pandas.Series
        By cell, ordered by the first factor and then by the next. The effects average to ½.
    covariance_ : pandas.DataFrame
        Their joint covariance.
    statistic_, df_, pvalue_ : float
        The F test that all cells have the same effect, and its denominator's degrees of freedom.
    groups_ : tuple
        The cells.
    design_ : SampleDesign
        Rows used and omitted, and cluster sizes.

    See Also
    --------
    PairwiseEffects : Which levels of one factor differ from each other.
    RelativeEffect : With ``strata``, to compare two groups while holding another factor fixed.
    clusterwmw.plot.interaction : Draws the cells' effects.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> fit = cw.FactorialEffects().fit("weight", ["treatment", "sex"], "litter", data=pups)
    >>> fit.effect_["Control"].round(2).to_dict()
    {'Female': 0.53, 'Male': 0.68}
    """

    __metadata_request__fit: ClassVar = fit_requests()

    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "weighting": one_of("balanced", "observation")}

    effect_: pd.Series
    variance_: pd.Series
    covariance_: pd.DataFrame
    groups_: tuple[Any, ...]

    def __init__(
        self,
        *,
        weighting: Literal["balanced", "observation"] = "balanced",
        confidence_level: float = 0.95,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.weighting = weighting
        self.confidence_level = confidence_level
        self.nan_policy = nan_policy

    def anova(self) -> pd.DataFrame:
        """Test each main effect and interaction of the relative effects.

        Returns
        -------
        pandas.DataFrame
            A row for each term, main effects first and in the factors' order: the ANOVA-type
            ``statistic``, its ``df1`` and ``df2``, the ``pvalue`` and a ``note``.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.FactorialEffects().fit(pups.weight, pups[["treatment", "sex"]], pups.litter)
        >>> fit.anova().index.tolist()
        ['treatment', 'sex', 'treatment:sex']
        """
        terms = self._fitted().details["terms"]
        return pd.DataFrame(list(terms.values()), pd.Index(terms, name="term"))

    def conf_int(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """Return each cell's own interval, which stays inside the range that an effect can take.

        Parameters
        ----------
        confidence_level : float, optional
            By default, the level of the fit.

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)`` of two Series, by cell. They do not hold jointly.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.FactorialEffects().fit(pups.weight, pups[["treatment", "sex"]], pups.litter)
        >>> bool(fit.conf_int().low["Control", "Male"] > 0.5)
        True
        """
        cells = self._cells()
        if confidence_level is not None:
            check(confidence_level=confidence_level)
        low, high = cells.intervals(confidence_level)
        index = self.effect_.index
        return ConfidenceInterval(
            pd.Series(low, index, name="ci_low"), pd.Series(high, index, name="ci_high")
        )

    def summary(self) -> pd.DataFrame:
        """Return a table with a row for each cell.

        Returns
        -------
        pandas.DataFrame
            The columns of `RelativeEffect.summary`. Each ``pvalue`` tests that cell against ½.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.FactorialEffects().fit(pups.weight, pups[["treatment", "sex"]], pups.litter)
        >>> fit.summary().shape
        (6, 10)
        """
        cells = self._cells()
        notes = sentences(cells.notes())
        table = pd.DataFrame(cells.numbers().T, self.effect_.index, NUMBERS)
        table["direction"] = cells.quantity.direction()
        return table.assign(note=[notes.get(cell, "") for cell in range(len(table))])

    @needs_setting
    def describe(self) -> pd.DataFrame:
        """Describe each cell's values, under the weights of the fit.

        Returns
        -------
        pandas.DataFrame
            The columns of `RelativeEffect.describe`, with the index of `effect_`.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.FactorialEffects().fit(pups.weight, pups[["treatment", "sex"]], pups.litter)
        >>> fit.describe().n_rows["Control"].to_dict()
        {'Female': 54, 'Male': 77}
        """
        return super().describe().set_axis(self.effect_.index)

    @needs_setting
    def report(self, *, style: Style = "paper") -> str:
        """Return the tests of `anova` and the effects of `summary` in sentences, with any caution.

        Parameters
        ----------
        style : {"paper", "plain"}, default="paper"
            For a paper, or for a reader who has never met a rank test. The plain style judges
            each term at 1 − `confidence_level`.

        Returns
        -------
        str
            Every term, and the cells if there are at most 15.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.FactorialEffects().fit(pups.weight, pups[["treatment", "sex"]], pups.litter)
        >>> fit.report()[:66]
        'For weight, the relative effects of the 6 cells of treatment × sex'
        """
        check(style=style)
        table = self.summary()
        setting = self._setting()
        cells = [
            _Cell(spelled_cell(label), self._cells().finding(row))
            for label, row in zip(table.index, table.to_dict("records"), strict=True)
        ]
        terms = self._terms(template=cells[0].finding)
        write = _write_plain if style == "plain" else _write_paper
        notes = [(term.name, term.test.note) for term in terms]
        notes += [(cell.name, cell.finding.note) for cell in cells]
        return joined(
            write(terms, cells, setting), count_sentences(setting, style), cautions(notes)
        )

    def _estimand(self) -> Estimand:
        return _Factorial(self.weighting)

    def _cells(self) -> Result:
        """Return the tests of the cells, as a batch with a sample for each."""
        cells: Result = self._fitted().details["cells"]
        return cells

    def _terms(self, template: Finding) -> list[_Term]:
        """Prepare the terms for a report. They take their level and sides from `template`."""
        names = self.effect_.index.names
        rows = self._result_.details["terms"]
        terms = []
        for (name, row), factors in zip(rows.items(), list_terms(len(names)), strict=True):
            test = template._replace(
                effect=math.nan,
                statistic=row["statistic"],
                df=row["df2"],
                pvalue=row["pvalue"],
                note=row["note"],
            )
            factor_names = [names[factor] for factor in factors]
            terms.append(_Term(name, factor_names, row["df1"], test))
        return terms
