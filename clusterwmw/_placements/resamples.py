"""Placements within resamples that draw one row from each cluster."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from clusterwmw._placements.ranking import Ranking
from clusterwmw._typing import Array, Floats, Integers

CHUNK_DRAWS = 2**16  # random draws held at a time: bounds the memory, and stays in cache


class ResampleSums(NamedTuple):
    """For each resample: its group sizes, and sums of each group's placements in the other."""

    size1: Floats
    size2: Floats
    wins: Floats  # the Mann-Whitney count U*: the sum of group 2's placements
    squares1: Floats
    squares2: Floats


def resample(
    ranking: Ranking, n_resamples: int, rng: np.random.Generator
) -> Iterator[ResampleSums]:
    """Draw resamples of a two-group sample, and yield their sums chunk by chunk."""
    keys, ends, shared_levels = ranking.once(_rows_by_cluster)
    sizes = ranking.cluster_sizes
    first_rows = (np.cumsum(sizes) - sizes).astype(np.int64)
    step = max(1, CHUNK_DRAWS // len(sizes))
    for done in range(0, n_resamples, step):
        uniform = rng.random((min(step, n_resamples - done), len(sizes)))
        uniform *= sizes
        rows = uniform.astype(np.int64)
        rows += first_rows
        drawn = keys[rows if ends is None else np.searchsorted(ends, rows, side="right")]
        yield _placement_sums(drawn, shared_levels)


def _rows_by_cluster(ranking: Ranking) -> tuple[Array, Integers | None, bool]:
    """List the rows cluster by cluster, as keys 2 * level + group.

    Large counts are not expanded: their running total comes second, to be searched. Last comes
    whether any level holds both groups.
    """
    first, second = ranking.entries(0), ranking.entries(1)
    clusters = np.tile(np.arange(ranking.n_clusters), 2)
    order = np.argsort(
        clusters.repeat(np.concatenate((first.per_cluster, second.per_cluster))), kind="stable"
    )
    dtype = np.int32 if ranking.n_levels < 2**30 else np.int64
    keys = np.concatenate((2 * first.levels.astype(dtype), 2 * second.levels.astype(dtype) + 1))[
        order
    ]
    counts = np.concatenate((first.counts, second.counts)).astype(np.int64)[order]
    in_first = np.zeros(ranking.n_levels, dtype=bool)
    in_first[first.levels] = True
    shared_levels = bool(in_first[second.levels].any())
    if counts.sum() <= max(4 * len(keys), 2**22):
        return np.repeat(keys, counts), None, shared_levels
    return keys, np.cumsum(counts), shared_levels


def _placement_sums(keys: Array, shared_levels: bool) -> ResampleSums:
    keys.sort(axis=1)
    n = keys.shape[1]
    in_second = keys & 1
    seen2 = np.cumsum(in_second, axis=1, dtype=keys.dtype)
    seen1 = np.arange(1, n + 1, dtype=keys.dtype) - seen2
    size2 = seen2[:, -1].astype(np.float64)
    unit = 1.0
    if shared_levels:
        # Group 1 sorts first in a tie. Adding the count at the tie's other end doubles the
        # mid-placement.
        levels = keys >> 1
        changes = levels[:, 1:] != levels[:, :-1]
        before = np.maximum.accumulate(seen1[:, :-1] * changes, axis=1)
        ends = np.where(changes, seen2[:, :-1], seen2[:, -1:])
        seen2[:, :-1] += np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
        seen2[:, -1] *= 2
        seen1[:, 1:] += before
        unit = 0.5
    placed2 = (seen1 * in_second).astype(np.float64)
    placed1 = (seen2 * (1 - in_second)).astype(np.float64)
    return ResampleSums(
        n - size2,
        size2,
        unit * np.einsum("ij->i", placed2),
        unit**2 * np.einsum("ij,ij->i", placed1, placed1),
        unit**2 * np.einsum("ij,ij->i", placed2, placed2),
    )
