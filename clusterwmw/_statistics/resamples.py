"""Placements within resamples that draw one row from each cluster."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Floats, Integers, Mask

CHUNK_DRAWS = 2**16  # random draws held at a time: bounds the memory, and stays in cache


class ResampleSums(NamedTuple):
    """Group sizes, and sums of each group's placements in the other, all (resample)."""

    size1: Floats
    size2: Floats
    wins: Floats  # the Mann-Whitney count U*: the sum of group 2's placements
    squares1: Floats
    squares2: Floats


def resample(
    ranking: Ranking, sample: int, n_resamples: int, rng: np.random.Generator
) -> Iterator[ResampleSums]:
    """Draw resamples of one sample of two groups, and yield their sums chunk by chunk."""
    keys, ends, all_sizes, all_first_rows, shared = ranking.once(_rows_by_cluster)
    held = all_sizes[sample] > 0
    sizes, first_rows = all_sizes[sample, held], all_first_rows[sample, held]
    step = max(1, CHUNK_DRAWS // len(sizes))
    for done in range(0, n_resamples, step):
        uniform = rng.random((min(step, n_resamples - done), len(sizes)))
        uniform *= sizes
        rows = uniform.astype(np.int64)
        rows += first_rows
        drawn = keys.take(rows if ends is None else np.searchsorted(ends, rows, side="right"))
        yield _placement_sums(drawn, bool(shared[sample]))


class _Pool(NamedTuple):
    """The rows by sample and cluster."""

    keys: Array  # (row), or (entry) where counts are large: 2 * level + group
    ends: Integers | None  # (entry): the running total of those large counts
    sizes: Floats  # (sample, cluster)
    first_rows: Integers  # (sample, cluster)
    shared_levels: Mask  # (sample): whether any level holds both groups


def _rows_by_cluster(ranking: Ranking) -> _Pool:
    first, second = ranking.listing(0).entries(), ranking.listing(1).entries()
    order = np.argsort(np.concatenate((first.parts, second.parts)), kind="stable")
    n_levels = len(ranking.table.values)
    dtype = np.int32 if n_levels < 2**30 else np.int64
    keys = np.concatenate((2 * first.levels.astype(dtype), 2 * second.levels.astype(dtype) + 1))
    counts = np.concatenate((first.mass, second.mass)).astype(np.int64)[order]
    held = np.zeros((2, n_levels), dtype=bool)
    held[0, first.levels] = held[1, second.levels] = True
    shared = np.logical_or.reduceat(held.all(axis=0), ranking.table.starts[:-1])
    sizes = np.broadcast_to(ranking.cluster_sizes, ranking.shape[1:])
    whole = sizes.astype(np.int64)
    first_rows = whole.cumsum().reshape(whole.shape) - whole
    if counts.sum() <= max(4 * len(keys), 2**22):
        return _Pool(np.repeat(keys[order], counts), None, sizes, first_rows, shared)
    return _Pool(keys[order], np.cumsum(counts), sizes, first_rows, shared)


def _placement_sums(keys: Array, shared_levels: bool) -> ResampleSums:
    """Sum over the drawn `keys` (resample, cluster), which are sorted in place."""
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
