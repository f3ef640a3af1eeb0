"""The table that a screen returns."""

import numpy as np
import pandas as pd

from clusterwmw._data.layout import Layout
from clusterwmw._inference.multiplicity import Correction, adjust
from clusterwmw._typing import Array, Floats
from clusterwmw._workflows.cautions import warn_of_rows
from clusterwmw._workflows.columns import Screened
from clusterwmw._workflows.contrasts import Contrast
from clusterwmw._workflows.levels import Levels, index_arrays


def row_index(names: pd.Index, contrasts: list[Contrast], layout: Layout) -> pd.Index:
    """Label a row for each column and contrast."""
    if contrasts[0].second is None:
        return names
    labels = layout.groups.tolist()
    sides = zip(*(contrast.labels(labels) for contrast in contrasts), strict=True)
    which = np.tile(np.arange(len(contrasts)), len(names))
    levels = index_arrays(names.repeat(len(contrasts)))
    levels += [pd.Index(side, tupleize_cols=False).take(which) for side in sides]
    return pd.MultiIndex.from_arrays(levels, names=[*_titled(names).names, "group1", "group2"])


def screen_table(
    screened: Screened, indexes: list[pd.Index], levels: Levels | None, correction: Correction
) -> pd.DataFrame:
    """Lay out the lines, given the index of each level, and adjust over all of them."""
    (lines, omitted, (means, nonzero, n_clusters)), columns = screened, screened.lines.columns()
    table = pd.DataFrame(
        columns
        | {"n_omitted": _whole(omitted)}
        | _by_side("mean", list(means))
        | _by_side("nonzero", list(nonzero))
        | _by_side("n_clusters", list(map(_whole, n_clusters)))
        | {"ratio": _ratio(means[0], means[1])}
    )
    adjusted = adjust(columns["pvalue"], correction)
    table.insert(table.columns.get_loc("pvalue") + 1, "pvalue_adjusted", adjusted)
    table.index = (
        indexes[0] if levels is None else levels.index(list(map(_titled, indexes)), table.columns)
    )
    # The reason for a missing p-value is worth a warning too.
    refused = np.isnan(columns["pvalue"]) & (lines.warnings == "")
    noun = "columns" if levels is None and "group2" not in table.index.names else "comparisons"
    warn_of_rows(np.where(refused, lines.notes, lines.warnings), table.index, noun)
    return table


def _titled(names: pd.Index) -> pd.Index:
    return names.rename("column") if list(names.names) == [None] else names


def _by_side(name: str, lines: list[Array]) -> dict[str, Array]:
    return {f"{name}{side}": line for side, line in enumerate(lines, start=1)}


def _whole(counts: Floats) -> Array:
    return counts if np.isnan(counts).any() else counts.astype(np.int64)


def _ratio(first: Floats, second: Floats) -> Floats:
    """Divide the means. With a negative one, a ratio above 1 would not mean a larger mean."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((first >= 0) & (second >= 0), abs(second / first), np.nan)
