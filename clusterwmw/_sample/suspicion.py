"""Warn of mistakes that show in the labels."""

import re

import numpy as np
import pandas as pd

from clusterwmw._errors import warn
from clusterwmw._input.labels import Labels, describe_lookalikes, float_levels, missing_as_text
from clusterwmw._input.values import Values
from clusterwmw._sample.layout import Layout
from clusterwmw._typing import Array, Mask

_TIME = re.compile(r"time|day|week|month|year|duration|tenure", re.I)
_PREDICTED = re.compile(r"pred|expect|guess|fit|hat|model|score", re.I)
_TWO_SAMPLES = (
    "Two samples are not passed side by side as in SciPy: stack them and label their groups, or "
    "for pairs use PairedEffect().fit(first, second, clusters)."
)


def warn_of_suspect_labels(labels: Labels, argument: str) -> None:
    """Point out misspelled ids, ids that may have merged, and outcomes in place of clusters."""
    if labels.uniques.dtype.kind in "biu":
        return
    for level in float_levels(labels):
        largest = 2.0 ** (np.finfo(level.dtype).nmant + 1)
        if argument == "clusters" and len(fractions := level[level != np.rint(level)]):
            warn(
                f"`clusters` holds fractions such as {fractions[0]:.6g}, which look like outcomes, "
                f"not ids. Check the order of the arguments. {_TWO_SAMPLES} If they are ids, "
                "pass them as text."
            )
        elif len(large := level[np.isfinite(level) & (abs(level) >= largest)]):
            warn(
                f"`{argument}` holds {level.dtype} labels such as {large[0]:.0f}, but that float "
                f"type tells whole numbers apart only up to {largest:.0f}, so different labels may "
                "have merged. Read them from their source as integers or text."
            )
    if argument not in ("clusters", "strata"):
        return  # two groups are what the user asked to compare, however alike they are spelled
    if lookalikes := describe_lookalikes(labels):
        warn(f"Some labels in `{argument}` {lookalikes}. They are treated as different.")
    if spelled := missing_as_text(labels):
        warn(
            f"`{argument}` holds the text {', '.join(map(repr, spelled))}, treated as an ordinary "
            "label. If it stands for a missing one, replace it with None."
        )


def warn_of_histogram(layout: Layout) -> None:
    """Point out counts that look like a histogram of independent rows, with made-up clusters."""
    if layout.counts is None or layout.clusters is None or not (layout.counts > 1).any():
        return
    n_groups, n_clusters = len(layout.groups), len(layout.clusters)
    if len(layout.counts) > n_groups * n_clusters:
        return
    cells = layout.clusters.codes * (n_groups + 1) + layout.groups.codes
    if len(np.unique(cells)) == len(cells):
        warn(
            "`counts` repeats a row inside its own cluster, and no cluster has two rows of a "
            f"group, so these {layout.counts.sum():,.0f} rows are only {n_clusters:,} independent "
            "units. If the table is a histogram of independent rows, expand it with np.repeat and "
            "give each row a cluster, or use BrunnerMunzel().fit(values, groups, counts=counts)."
        )


def warn_of_second_sample(differences: Array, clusters: Labels) -> None:
    """Point out whole-number `clusters` that track positive `differences`, as a retest would."""
    if differences.dtype.kind not in "iuf" or clusters.uniques.dtype.kind not in "iuf":
        return
    labels = np.asarray(clusters.uniques, dtype=np.float64)
    if len(differences) < 8 or differences.min() <= 0 or labels.min() <= 1 or (labels % 1).any():
        return  # ids start at 0 or 1, and fractions have had their warning
    first, second = differences.astype(np.float64), labels[clusters.codes]
    if not np.isfinite(first).all() or np.median(abs(first - second)) > np.median(first) / 4:
        return
    if np.ptp(first) and np.ptp(second) and np.corrcoef(first, second)[0, 1] > 0.5:
        warn(f"`clusters` looks like a second measurement of `differences`. {_TWO_SAMPLES}")


def dropped_censoring(events: Values, incomplete: Mask, occurs: Mask | np.bool_) -> str:
    """Point out that the rows with a missing entry are the censored ones; empty if they are not."""
    unseen, seen = ~events.data & occurs, events.data & occurs
    n_dropped, n_unseen = np.count_nonzero(incomplete & unseen), np.count_nonzero(unseen)
    if n_dropped < 3 or 2 * n_dropped <= n_unseen or not seen.any():
        return ""
    if 2 * incomplete[seen].mean() > n_dropped / n_unseen:
        return ""
    return (
        f"Of the {n_unseen:,} rows without the event, {n_dropped:,} have a missing entry, and "
        "leaving them out biases the result. Give a censored row the time at which it was last "
        "seen, and False as its event."
    )


def warn_of_swapped_times(layout: Layout, other: Array, other_name: object, remedy: str) -> None:
    """Point out a censored predictor that is less like a time than the `other` column is."""
    if (
        layout.events is None
        or layout.predictor is None
        or layout.predictor.values.kind == "duration"
    ):
        return
    own, name = layout.predictor.values.data, layout.predictor.name
    named = isinstance(name, str) and _names_a_time(other_name) and not _names_a_time(name)
    binary = len(own) >= 30 and ((own == own.min()) | (own == own.max())).all()
    if named or (binary and len(pd.unique(other)) > 2):
        warn(f"The times may be in the wrong argument. {remedy}")


def _names_a_time(name: object) -> bool:
    return bool(_TIME.search(str(name))) and not _PREDICTED.search(str(name))
