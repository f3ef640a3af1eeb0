"""Relative effects and rank-based ANOVA for crossed factors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import RULES, Rule, check, one_of
from clusterwmw._data.sample import Sample
from clusterwmw._estimators.availability import needs
from clusterwmw._estimators.base import GroupEstimator, Traits
from clusterwmw._estimators.description import as_table
from clusterwmw._estimators.factors import Factors, read_factors
from clusterwmw._estimators.reports import Style, factorial_report
from clusterwmw._inference.factorial import CellPivot, cell_pivot, factorial_advice, term_test
from clusterwmw._inference.pivot import ConfidenceInterval
from clusterwmw._inference.result import NUMBERS, Result, infer
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.anova import AnovaType, anova_types
from clusterwmw._statistics.factorial import CellEffects, cell_effects
from clusterwmw._statistics.thinness import effective_clusters, expected_events
from clusterwmw._statistics.weights import UNITS, Unit
from clusterwmw._typing import NanPolicy
from clusterwmw._wording.estimand import Estimand
from clusterwmw._wording.notes import everywhere, sentences


class _Design(NamedTuple):
    """The effects of the cells, and the statistics of their terms."""

    factors: Factors
    cells: CellEffects
    pivot: CellPivot
    by_term: list[AnovaType]
    together: AnovaType
    advice: str


class FactorialEffects(GroupEstimator):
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

    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "weighting": one_of("balanced", "observation")}

    effect_: pd.Series
    variance_: pd.Series
    covariance_: pd.DataFrame
    _cells_: Result  # with a sample for each
    _terms_: dict[str, dict[str, Any]]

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
        self._fitted()
        return pd.DataFrame(list(self._terms_.values()), pd.Index(self._terms_, name="term"))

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
        self._fitted()
        if confidence_level is not None:
            check(confidence_level=confidence_level)
        ends = zip(self._cells_.intervals(confidence_level), ("ci_low", "ci_high"), strict=True)
        return ConfidenceInterval(
            *(pd.Series(x, self.effect_.index, name=name) for x, name in ends)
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
        self._fitted()
        cells, notes = self._cells_, sentences(self._cells_.notes())
        table = pd.DataFrame(cells.numbers().T, self.effect_.index, NUMBERS)
        table["direction"] = cells.estimand.direction()
        return table.assign(note=[notes.get(cell, "") for cell in range(len(table))])

    @needs("_description_")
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
        self._fitted()
        return as_table(self._description_).set_axis(self.effect_.index)

    @needs("_setting_")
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
        return factorial_report(self, style)

    def _method(self) -> dict[str, Any]:
        return {"method": "factorial"}

    def _traits(self) -> Traits:
        return Traits(UNITS[self.weighting], factors=True, several_groups=True, batched=False)

    def _check_layout(self, layout: Layout) -> None:
        read_factors(layout)

    def _estimate(self, ranking: Ranking, layout: Layout) -> _Design:
        factors, unit = read_factors(layout), UNITS[self.weighting]
        events = _events(replace(ranking, memo={}), unit)  # a copy, so that its weights are freed
        cells = cell_effects(ranking, unit, factors.arms)
        terms, advice = anova_types(cells, factors.shape), factorial_advice(cells, events)
        return _Design(factors, cells, cell_pivot(cells), *terms, advice)

    def _infer(self, estimate: _Design, ranking: Ranking, layout: Layout) -> Result:
        overall, flat = term_test(estimate.together), sentences(estimate.pivot.warnings)
        warning = overall["note"] or next(iter(flat.values()), "")
        return Result(
            Estimand("any cell", tuple(estimate.factors.names)),
            np.array([overall["statistic"]]),
            np.array([overall["pvalue"]]),
            np.array([overall["df2"]]),
            everywhere(1, warning) + everywhere(1, layout.group_warning()),
            everywhere(1, estimate.advice),
        )

    def _store(self, estimate: _Design, ranking: Ranking, sample: Sample) -> None:
        factors, cells, pivot, by_term, _, advice = estimate
        settings = self.confidence_level, everywhere(len(cells.effects), advice)
        self._cells_ = infer(pivot, Estimand("cell effect"), "two-sided", 0.5, *settings)
        self._terms_ = {
            name: row | {"note": row["note"] or advice}
            for name, row in zip(factors.terms, map(term_test, by_term), strict=True)
        }
        self.effect_ = pd.Series(pivot.value, factors.cells, name="effect", copy=True)
        self.variance_ = pd.Series(pivot.variance, factors.cells, name="variance", copy=True)
        self.covariance_ = pd.DataFrame(cells.terms @ cells.terms.T, factors.cells, factors.cells)


def _events(ranking: Ranking, unit: Unit) -> float:
    return float(expected_events(ranking, unit, effective_clusters(ranking, unit)).item())
