"""Screen with the user's own estimator, of which nothing is known but its `fit`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._estimators.base import GroupEstimator
from clusterwmw._input.columns import as_plain
from clusterwmw._input.features import Features
from clusterwmw._input.rows import take_rows
from clusterwmw._sample.layout import Layout
from clusterwmw._typing import Data, Mask
from clusterwmw._workflows.batch import Lines
from clusterwmw._workflows.columns import Screened, concatenate
from clusterwmw._workflows.contrasts import Contrast
from clusterwmw._workflows.runner import run_foreign


@dataclass(frozen=True)
class ForeignFitter:
    """Hands each column to the `fit` of the user's own estimator."""

    method: Any
    arguments: dict[str, Data]  # as the user gave them
    layout: Layout
    labelled: Mask | None
    contrasts: list[Contrast]

    def run(self, features: Features) -> Screened:
        """Fit a slab."""
        return concatenate([self._run(features, x) for x in self.contrasts], axis=-1)

    def _run(self, features: Features, contrast: Contrast) -> Screened:
        given = {name: as_plain(argument) for name, argument in self.arguments.items()}
        rows: Any = slice(None)
        labels, handed = [], []
        if contrast.second is not None:
            labels = contrast.labels(self.layout.groups.tolist())
            handed = _in_order(labels, as_text=isinstance(self.method, GroupEstimator))
            rows, given = self._cut(given, contrast, handed)
        groups, clusters, outcomes = given.pop("groups"), given.pop("clusters"), []
        for column in features.columns():
            values = column.data
            if column.masked is not None:
                values = np.ma.array(values, mask=column.masked)
            row = run_foreign(self.method, (values[rows], groups, clusters), given, handed)
            for stand_in, label in zip(handed, labels, strict=True):
                if isinstance(stand_in, str) and handed != labels:
                    row |= {x: row[x].replace(stand_in, str(label)) for x in ("direction", "note")}
            outcomes.append((row, row["note"] if np.isnan(row["pvalue"]) else ""))
        lines, unknown = Lines.of(outcomes), np.full((2, 2, len(outcomes)), np.nan)
        arrays = lines.numbers, lines.texts, unknown[0, 0], unknown, lines.bases
        return Screened(*(array[..., np.newaxis] for array in arrays))

    def _cut(
        self, given: dict[str, Data], contrast: Contrast, labels: list[Any]
    ) -> tuple[Any, dict[str, Data]]:
        """Return the rows of X that a contrast compares, and the arguments that go with them."""
        codes, chosen = self.layout.groups.codes, contrast.rows(self.layout)
        rows = np.arange(len(codes)) if self.labelled is None else np.flatnonzero(self.labelled)
        if chosen is not None:
            rows, codes = rows[chosen], codes[chosen]
        others = {name: x for name, x in given.items() if name != "groups"}
        cut = {name: None if x is None else take_rows(x, rows) for name, x in others.items()}
        categories = pd.Index(labels, tupleize_cols=False)
        groups = pd.Categorical.from_codes(1 * (codes == contrast.second), categories)
        return rows, cut | {"groups": groups}


def _in_order(labels: list[Any], *, as_text: bool) -> list[Any]:
    """Return the two labels if they sort as they stand, and otherwise stand-ins that do.

    An estimator may sort its groups or follow their categories, and both must give one direction.
    Ours write the labels into their results, from where only text can be put back.
    """
    try:
        if labels[0] < labels[1]:
            return labels
    except TypeError:
        pass
    return [f"<group {i}: {label}>" for i, label in enumerate(labels, 1)] if as_text else [0, 1]
