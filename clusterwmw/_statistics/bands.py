"""Cut a predictor into a few groups, by which a trend's rows are described."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout
from clusterwmw._data.sample import Sample
from clusterwmw._ranking.sorting import Levels
from clusterwmw._typing import Integers

_MOST_LEVELS = 12


def in_bands(layout: Layout, predictor: Levels) -> Layout:
    """Group the rows by the predictor's values, or if those are many, cut it at its quartiles."""
    assert layout.predictor is not None
    values, name = layout.predictor.values, layout.predictor.name
    given = Sample(values.data, layout, values.kind, values.categories, zone=values.zone).as_given

    def labels(levels: Any) -> pd.Index:
        return Labels(predictor.codes, given(predictor.values[levels])).index()

    if len(predictor.values) <= _MOST_LEVELS:
        return replace(layout, groups=Labels(predictor.codes, labels(slice(None)), name))
    highs = _last_levels(layout, predictor, (0.25, 0.5, 0.75))
    lows = np.append(0, highs[:-1] + 1)
    spans = zip(*map(_spelled, (labels(lows), labels(highs))), strict=True)
    names = [low if low == high else f"{low} to {high}" for low, high in spans]
    if len(set(names)) < len(names):  # they differ only in their later digits
        names = [f"{low} to {high}" for low, high in zip(labels(lows), labels(highs), strict=True)]
    return _banded(layout, predictor, highs, names)


def in_halves(layout: Layout, predictor: Levels) -> Layout:
    """Part the rows up to the predictor's median from those above it."""
    return _banded(layout, predictor, _last_levels(layout, predictor, (0.5,)), ["lower", "upper"])


def _last_levels(layout: Layout, predictor: Levels, shares: tuple[float, ...]) -> Integers:
    """Find where bands end. The highest value is left for the last, so there are at least two."""
    running, last = np.bincount(predictor.codes, layout.counts).cumsum(), len(predictor.values) - 1
    cuts = np.minimum(running.searchsorted(running[-1] * np.array(shares)), max(last - 1, 0))
    return np.unique(np.append(cuts, last))


def _banded(layout: Layout, predictor: Levels, highs: Integers, names: list[str]) -> Layout:
    assert layout.predictor is not None
    codes = np.arange(len(highs)).repeat(np.diff(highs, prepend=-1)).take(predictor.codes)
    uniques = np.array(names[: len(highs)], dtype=object)
    return replace(layout, groups=Labels(codes, uniques, layout.predictor.name))


def _spelled(labels: pd.Index) -> list[str]:
    return [f"{x:.4g}" if isinstance(x, float) else str(x) for x in labels]
