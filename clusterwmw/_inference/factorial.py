"""Intervals for the cells of a factorial design, and tests of its terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from clusterwmw._inference.pivot import NO_VARIANCE, Pivot, effect_pivot
from clusterwmw._statistics.anova import AnovaType
from clusterwmw._statistics.factorial import CellEffects, cell_df
from clusterwmw._typing import Floats
from clusterwmw._wording.notes import flagged_by, noted

_LEAST_CLUSTERS = 7  # effectively, in every cell
_LEAST_EVENTS = 5


@dataclass(frozen=True, kw_only=True)
class CellPivot(Pivot):
    """Effects of K cells, whose range of 1/(2K) to 1 − 1/(2K) is stretched for inference."""

    stretched: Pivot

    def statistic(self, null_value: float) -> Floats:
        """Return the statistic on the stretched scale."""
        low, high = self.limits
        return self.stretched.statistic((null_value - low) / (high - low))

    def _end(self, statistic: Floats) -> Floats:
        low, high = self.limits
        return low + (high - low) * self.stretched._end(statistic)


def cell_pivot(cells: CellEffects) -> CellPivot:
    """Prepare the cells' effects, as samples, for logit intervals that stay in their range."""
    low, variance = 0.5 / len(cells.effects), np.einsum("cl,cl->c", cells.terms, cells.terms)
    width, effective = 1 - 2 * low, 1 / cells.shares.concentration()
    effects = np.clip(((cells.effects - 0.5) / width + 0.5).round(13), 0, 1)
    stretched = effect_pivot(effects, variance / width**2, cell_df(cells), effective, "logit")
    warning = (
        "A cell overlaps no other, or has no variance. Its interval rests on its clusters alone."
    )
    warnings = noted(flagged_by(stretched.warnings, len(effects)), warning)
    return CellPivot(
        cells.effects,
        variance,
        stretched.df,
        limits=(low, 1 - low),
        warnings=warnings,
        stretched=stretched,
    )


def term_test(test: AnovaType) -> dict[str, Any]:
    """Return a row of the ANOVA table, with a note if the term has no variance."""
    statistic, df1, df2 = test
    flat = np.isinf(df2)
    pvalue = special.chdtrc(df1, statistic) if flat else special.fdtrc(df1, df2, statistic)
    numbers = {"statistic": statistic, "df1": float(df1), "df2": df2, "pvalue": float(pvalue)}
    return numbers | {"note": NO_VARIANCE if flat else ""}


def factorial_advice(cells: CellEffects, events: float) -> str:
    """Caution against the F approximation where a cell has too little to go on."""
    fewest = 1 / float(cells.shares.concentration().max())
    if fewest < _LEAST_CLUSTERS - 1e-9:
        cause = f"With few clusters in a cell (effectively {fewest:.1f})"
    elif events < _LEAST_EVENTS:
        cause = "With rare events (most values are the same)"
    else:
        return ""
    return f"{cause}, these tests can be too optimistic. PairwiseEffects on one factor holds."
