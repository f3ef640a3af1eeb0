"""A fit in words, and its groups in plain numbers."""

import math
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.design import SampleDesign, weighted_rows
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample
from clusterwmw._statistics.description import (
    as_numbers,
    compared_parts,
    distributions,
    group_averages,
    quartiles,
    value_sums,
)
from clusterwmw._statistics.effect import Effect, Pairs
from clusterwmw._statistics.weights import Unit

_COUNTING = {
    "cluster": "every cluster counting equally",
    "observation": "every {row} counting equally",
    "balanced": "every cluster counting equally in each group that it holds",
}


class ReportMixin:
    """`describe` and `report`, from what `fit` has kept."""

    design_: SampleDesign
    _description_: dict[Any, dict[str, Any]]
    _estimand_: tuple[str, str]  # what was estimated, and how
    _effect_: Effect

    def describe(self: Any) -> pd.DataFrame:
        """Describe each group's values, under the weights of the fit but without adjustment.

        Only the compared rows count: not those of weight zero, nor those of a stratum or, with
        ``pairs="within"``, a cluster that was left out.

        Returns
        -------
        pandas.DataFrame
            A row for each group: ``n_clusters``, ``n_rows``, the ``mean``, the quartiles ``q1``,
            ``median`` and ``q3``, and ``nonzero``, the share of values that are not zero. Ordered
            categories and dates have quartiles only.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> fit = cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter)
        >>> fit.describe()[["n_clusters", "n_rows", "mean"]].round(2)
                n_clusters  n_rows  mean
        group
        Female          27     151  6.12
        Male            26     171  6.31
        """
        self._fitted()
        index = pd.Index(list(self._description_), name="group", tupleize_cols=False)
        return pd.DataFrame(list(self._description_.values()), index)

    def report(self: Any) -> str:
        """Return the result in sentences for a paper, with any caution from `summary`.

        Returns
        -------
        str
            The estimand in your own labels, the estimate, interval and p-value, and the counts.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> cw.RelativeEffect().fit(pups.weight, pups.sex, pups.litter).report()[:66]
        'For weight, the relative effect P(Female < Male) + ½ P(tie) was 0.'
        """
        result, (named, qualified) = self._fitted(), self._estimand_
        row = result.row()
        effect, low, high = _rounded(row["effect"], row["ci_low"], row["ci_high"])
        interval = f"{100 * result.confidence_level:g}% confidence interval {low} to {high}"
        sides = {"greater": "above", "less": "below"}.get(result.alternative)
        null = f"{result.null_value:g}"
        test = f"against {null}" if sides is None else f"for a value {sides} {null}"
        inference = f"{interval}; {_pvalue(row['pvalue'], 1 - result.confidence_level)} {test}"
        inference = inference if sides is None else f"one-sided {inference}"
        if math.isnan(row["pvalue"]):
            inference = "no interval or p-value"
        caution = row["note"] and f" Note: {row['note']}"
        return f"{named} was {effect} ({inference}), {qualified}. {self._counts()}{caution}"

    def _counts(self) -> str:
        groups = "; ".join(
            f"{label}: {row['n_rows']:,} in {row['n_clusters']:,}"
            for label, row in self._description_.items()
        )
        n_rows = sum(row["n_rows"] for row in self._description_.values())
        if n_rows == self.design_.n_rows:
            return self._count_sentence("rows", f" ({groups})")
        compared = f"{n_rows:,} rows in {np.count_nonzero(self._effect_.leverage):,} clusters"
        return self._count_sentence("rows", end=f" Of these, {compared} were compared ({groups}).")

    def _count_sentence(self, rows: str, detail: str = "", end: str = "") -> str:
        design = self.design_
        omitted = f", after omitting {design.n_omitted:,} with missing data" * bool(
            design.n_omitted
        )
        counts = f"{design.n_rows:,} {rows} in {design.n_clusters:,} clusters"
        return f"The data were {counts}{detail}{omitted}.{end}"


def subject(sample: Sample, estimand: str) -> str:
    """Begin a report, with the outcome's name if it has one."""
    return f"The {estimand}" if sample.name is None else f"For {sample.name}, the {estimand}"


def counting(weighting: str, layout: Layout, row: str = "row") -> str:
    """Say who counts equally."""
    assert layout.clusters is not None
    text = f"with {_COUNTING[weighting].format(row=row)}"
    if layout.clusters.name is not None:
        text = text.replace("cluster", f"cluster ({layout.clusters.name})")
    return text + " before the sample weights" * (layout.weights is not None)


def describe_groups(
    ranking: Ranking, sample: Sample, unit: Unit, pairs: Pairs = "between"
) -> dict[Any, dict[str, Any]]:
    """Return the rows of `describe`."""
    compared = compared_parts(ranking, unit, pairs)
    sums = (np.where(compared, x, 0) for x in (ranking.tally.totals, *value_sums(ranking)))
    means, nonzero = group_averages(ranking.parts, unit, ranking.sizes, *sums)[..., 0]
    sizes = ranking.parts.by_cluster(weighted_rows(sample.layout) * compared)
    values, mass = ranking.once(distributions, unit, pairs)
    described = {}
    for group, label in enumerate(ranking.labels):
        reached, passed = quartiles(values, mass[group])
        if sample.kind == "ordinal":
            numbers = [np.nan, *sample.as_given(reached)]
        else:
            with np.errstate(invalid="ignore"):  # between the two infinities
                numbers = [means[group], *as_numbers(reached) / 2 + as_numbers(passed) / 2]
        if sample.kind == "duration":
            numbers = list(map(as_duration, numbers))
        described[label] = {
            "n_clusters": np.count_nonzero(sizes[group]),
            "n_rows": int(sizes[group].sum()),
            **dict(zip(("mean", "q1", "median", "q3"), numbers, strict=True)),
            "nonzero": nonzero[group],
        }
    return described


def as_duration(seconds: float) -> Any:
    """Convert seconds. An unbounded end of an interval becomes the longest duration."""
    if math.isinf(seconds):
        return pd.Timedelta.max if seconds > 0 else pd.Timedelta.min
    if abs(seconds) > 9e9:  # more nanoseconds than pandas can count
        return pd.Timedelta(np.timedelta64(round(seconds), "s"))
    return pd.to_timedelta(seconds, unit="s")


def _rounded(*numbers: float) -> list[str]:
    """Write an estimate and its interval with enough decimals to tell them apart."""
    gaps = [
        abs(end - numbers[0]) for end in numbers[1:] if math.isfinite(end) and end != numbers[0]
    ]
    if not gaps:
        return [f"{number:g}" for number in numbers]
    decimals = max(0, 2 - math.floor(math.log10(2.5 * min(gaps))))
    if all(0 <= number <= 1 for number in numbers):
        decimals = max(3, decimals - 1)
    return [f"{number:.{decimals}f}" for number in numbers]


def _pvalue(p: float, alpha: float) -> str:
    """Write a p-value with as many digits as it takes to stay on its side of `alpha`."""
    if math.isnan(p):
        return ""
    if p < 0.001 <= alpha + 1e-12:
        return "p < 0.001"
    texts = (f"{p:.{digits}g}" for digits in range(2, 18))
    alpha = round(alpha, 12)
    return f"p = {next(x for x in texts if np.sign(float(x) - alpha) == np.sign(p - alpha))}"
