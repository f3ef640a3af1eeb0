"""Refuse too little data or too much, and warn of arguments that look like mistakes.

Each `require_*` function raises `NotApplicableError`, and each `warn_of_*` function warns.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.label_codes import (
    Labels,
    describe_lookalikes,
    describe_spellings,
    float_labels,
    missing_as_text,
    text_labels,
)
from clusterwmw._data.layout import Layout
from clusterwmw._data.outcomes import Values
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._typing import Array, Floats, Integers, Mask

# Beyond these limits the work takes many gigabytes.
_MOST_GROUPS = 10_000
_MOST_FOR_ALL_PAIRS = 220  # groups, whose pairs then have a covariance matrix of 4.6 GB
_MOST_CELLS = 250_000_000
_MOST_FOR_POOLING = 10**10  # parts times the square of the groups
_MOST_INFLUENCES = 250_000_000  # covariates times clusters, which then take 2 GB

_ORDER = "If `groups` holds ids or outcomes, note that the order is values, groups, clusters."
_TWO_SAMPLES = (
    "Two samples are not passed side by side as in SciPy: stack them and label their groups, or "
    "for pairs use PairedEffect().fit(first, second, clusters)."
)

# Words in the name of a column.
_TIME_WORDS = re.compile(r"time|day|week|month|year|duration|tenure", re.I)
_PREDICTION_WORDS = re.compile(r"pred|expect|guess|fit|hat|model|score", re.I)


# Too little data


def require_groups(
    layout: Layout, *, several: bool, remedy: str = "use PairwiseEffects or DattaSattenTest"
) -> None:
    """Demand two groups, or with `several` at least two. `remedy` says what serves more."""
    found = len(layout.groups)
    if found == 2 or (several and found > 2):
        return
    needed = "At least two groups are" if several else "Exactly two groups are"
    message = f"{needed} needed, but found {found}: {layout.describe_groups()}."
    if layout.n_omitted:
        message += f" {layout.n_omitted} rows were omitted as missing. {layout.lost_warning()}"
    if lookalikes := describe_lookalikes(layout.groups):
        message += f" Some labels {lookalikes}."
    elif found > 2:
        message += f" For more than two, {remedy}."
        if layout.groups.uniques.dtype.kind in "iuf" and layout.events is None:
            message += " For a dose or another ordered predictor, use TrendEffect."
    if found > 10 or (found > 2 and layout.n_clusters == 2):
        message += f" {_ORDER} Two samples are not passed side by side as in SciPy."
    raise NotApplicableError(message.strip())


def require_least_data(layout: Layout) -> None:
    """Demand `enough_clusters` for a variance, and no more groups and covariates than fit."""
    require_few_groups(layout)
    require_few_covariates(layout)
    n_groups = len(layout.groups)
    if n_groups > 100:
        _refuse_groups_of_one_cluster(layout)
    present = layout.totals > 0
    if not enough_clusters(present):
        hint = _ORDER if n_groups > max(2, layout.n_clusters) else ""
        raise _scarcest_groups(present, layout.groups.tolist(), hint)


def enough_clusters(present: Mask) -> Mask:
    """Whether `present` (group, ..., cluster) has three clusters, with each group in two."""
    fewest_of_a_group = present.sum(axis=-1).min(axis=0)
    n_clusters = present.any(axis=0).sum(axis=-1)
    return np.asarray((fewest_of_a_group >= 2) & (n_clusters >= 3))


def require_clusters(sizes: Floats, labels: Sequence[Any], hint: str = "") -> None:
    """Demand `enough_clusters`, given `sizes` (group, cluster) and the groups' labels."""
    present = sizes > 0
    if not enough_clusters(present):
        raise _scarcest_groups(present, labels, hint)


def require_three_clusters(layout: Layout) -> None:
    """Demand the least data for a variance of differences, which have no groups."""
    if layout.n_clusters < 3:
        raise NotApplicableError(
            f"Too few clusters: found {layout.n_clusters}, but at least 3 are needed."
        )


def _refuse_groups_of_one_cluster(layout: Layout) -> None:
    """Catch an id that was passed as the groups, without making its huge table of cells."""
    if layout.clusters is None:
        return
    groups, clusters = layout.groups.codes, layout.clusters.codes
    some_cluster = np.empty(len(layout.groups), dtype=np.intp)  # of each group
    some_cluster[groups] = clusters
    rows_elsewhere = np.bincount(groups, clusters != some_cluster[groups])
    in_one_cluster = np.flatnonzero(rows_elsewhere == 0)[:10]
    if len(in_one_cluster):
        labels = layout.groups.tolist()
        named = [labels[group] for group in in_one_cluster]
        raise _too_few_clusters(layout.n_clusters, np.ones_like(in_one_cluster), named, _ORDER)


def _scarcest_groups(present: Mask, labels: Sequence[Any], hint: str) -> NotApplicableError:
    """Make the error that names the groups that are present in the fewest clusters."""
    per_group = present.sum(axis=1)
    scarcest = np.argsort(per_group)[:10].tolist()
    named = [labels[group] for group in scarcest]
    return _too_few_clusters(int(present.any(axis=0).sum()), per_group[scarcest], named, hint)


def _too_few_clusters(
    total: int, per_group: Integers, labels: list[Any], hint: str
) -> NotApplicableError:
    found = ", ".join(f"{label!r} in {n}" for label, n in zip(labels, per_group, strict=True))
    return NotApplicableError(
        f"Too few clusters: found {total}, with group {found}. A variance needs at least 3 "
        f"clusters, and each group present in at least 2. {hint}".strip()
    )


# Too much data


def require_few_groups(layout: Layout, *, all_pairs: bool = False) -> None:
    """Refuse, before any large array is made, more groups than could be served."""
    found, n_rows = len(layout.groups), len(layout.groups.codes)
    if found > 100 and 2 * found > n_rows:
        raise NotApplicableError(
            f"Found {found} groups in {n_rows} rows, but each group must be present in at least 2 "
            f"clusters. {_ORDER}"
        )
    if found > _MOST_GROUPS:
        raise NotApplicableError(
            f"Found {found:,} groups, but at most {_MOST_GROUPS:,} can be compared. {_ORDER}"
        )
    if all_pairs and found > _MOST_FOR_ALL_PAIRS:
        raise NotApplicableError(
            f"Found {found:,} groups, but all pairs can be compared for at most "
            f'{_MOST_FOR_ALL_PAIRS}. Compare each with one group: contrast="reference". {_ORDER}'
        )
    if found > 2:
        require_at_most(layout, found * len(layout.parts), _MOST_CELLS, "groups")


def require_few_for_pooling(layout: Layout) -> None:
    """Refuse more groups than could each be set against all the others."""
    require_few_groups(layout)
    work = len(layout.groups) ** 2 * len(layout.parts)
    require_at_most(layout, work, _MOST_FOR_POOLING, "the square of the groups")


def require_at_most(layout: Layout, work: int, limit: int, factor: str) -> None:
    """Refuse `work` above a limit. The message calls the work `factor` times the clusters."""
    if work > limit:
        raise NotApplicableError(
            f"Found {len(layout.groups):,} groups and {layout.n_clusters:,} clusters, but {factor} "
            f"times clusters must be at most {limit:,}. {_ORDER}"
        )


def require_few_covariates(layout: Layout) -> None:
    """Refuse more covariates than could each have an influence for every cluster."""
    found = 0 if layout.covariates is None else len(layout.covariates.names)
    if found * layout.n_clusters > _MOST_INFLUENCES:
        raise NotApplicableError(
            f"Too many covariates: found {found:,} (an unordered one counts once for each category "
            f"after the first) and {layout.n_clusters:,} clusters, but covariates times clusters "
            f"must be at most {_MOST_INFLUENCES:,}. Merge categories, or pass them as `strata`."
        )


# Likely mistakes


def warn_of_suspect_labels(labels: Labels, argument: str) -> None:
    """Point out misspelled ids, ids that may have merged, and outcomes in place of clusters."""
    if labels.uniques.dtype.kind in "biu":
        return
    for floats in float_labels(labels):
        _warn_of_float_labels(floats, argument)
    if argument not in ("clusters", "strata"):
        return  # two groups are what the user asked to compare, however alike they are spelled
    texts = text_labels(labels)
    if lookalikes := describe_spellings(texts):
        warn(f"Some labels in `{argument}` {lookalikes}. They are treated as different.")
    if spelled := missing_as_text(texts):
        warn(
            f"`{argument}` holds the text {', '.join(map(repr, spelled))}, treated as an ordinary "
            "label. If it stands for a missing one, replace it with None."
        )


def _warn_of_float_labels(labels: Array, argument: str) -> None:
    largest = 2.0 ** (np.finfo(labels.dtype).nmant + 1)
    if argument == "clusters" and len(fractions := labels[labels != np.rint(labels)]):
        warn(
            f"`clusters` holds fractions such as {fractions[0]:.6g}, which look like outcomes, "
            f"not ids. Check the order of the arguments. {_TWO_SAMPLES} If they are ids, "
            "pass them as text."
        )
    elif len(large := labels[np.isfinite(labels) & (abs(labels) >= largest)]):
        warn(
            f"`{argument}` holds {labels.dtype} labels such as {large[0]:.0f}, but that float "
            f"type tells whole numbers apart only up to {largest:.0f}, so different labels may "
            "have merged. Read them from their source as integers or text."
        )


def warn_of_histogram(layout: Layout) -> None:
    """Point out counts that look like a histogram of independent rows, with made-up clusters."""
    if layout.counts is None or layout.clusters is None or not (layout.counts > 1).any():
        return
    n_groups, n_clusters = len(layout.groups), len(layout.clusters)
    if len(layout.counts) > n_groups * n_clusters:
        return
    cells = layout.clusters.codes * (n_groups + 1) + layout.groups.codes
    if len(np.unique(cells)) == len(cells):  # no cluster has two rows of a group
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
    if len(differences) < 8 or differences.min() <= 0:
        return
    labels = np.asarray(clusters.uniques, dtype=np.float64)
    if labels.min() <= 1 or (labels % 1).any():
        return  # ids start at 0 or 1, and fractions have had their warning
    first, second = differences.astype(np.float64), labels[clusters.codes]
    if not np.isfinite(first).all() or np.median(abs(first - second)) > np.median(first) / 4:
        return
    if np.ptp(first) and np.ptp(second) and np.corrcoef(first, second)[0, 1] > 0.5:
        warn(f"`clusters` looks like a second measurement of `differences`. {_TWO_SAMPLES}")


def dropped_censoring(events: Values, incomplete: Mask, occurs: Mask | np.bool_) -> str:
    """Return a warning if the incomplete rows are mainly the censored ones, and else no text.

    `occurs` marks the rows whose count is not zero.
    """
    censored = ~events.data & occurs
    observed = events.data & occurs
    n_censored = np.count_nonzero(censored)
    n_dropped = np.count_nonzero(incomplete & censored)
    if n_dropped < 3 or 2 * n_dropped <= n_censored or not observed.any():
        return ""
    if 2 * incomplete[observed].mean() > n_dropped / n_censored:
        return ""
    return (
        f"Of the {n_censored:,} rows without the event, {n_dropped:,} have a missing entry, and "
        "leaving them out biases the result. Give a censored row the time at which it was last "
        "seen, and False as its event."
    )


def warn_of_swapped_times(layout: Layout, other: Array, other_name: object, remedy: str) -> None:
    """Point out a censored predictor that is less like a time than the `other` column is."""
    predictor = layout.predictor
    if layout.events is None or predictor is None or predictor.values.kind == "duration":
        return
    times, name = predictor.values.data, predictor.name
    names_swapped = isinstance(name, str) and _names_a_time(other_name) and not _names_a_time(name)
    two_valued = len(times) >= 30 and ((times == times.min()) | (times == times.max())).all()
    if names_swapped or (two_valued and len(pd.unique(other)) > 2):
        warn(f"The times may be in the wrong argument. {remedy}")


def _names_a_time(name: object) -> bool:
    return bool(_TIME_WORDS.search(str(name))) and not _PREDICTION_WORDS.search(str(name))
