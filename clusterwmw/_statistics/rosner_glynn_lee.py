"""Rosner, Glynn and Lee's (2003) statistic, for clusters that each lie in one group."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._progress import Progress
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.resamples import CHUNK_DRAWS
from clusterwmw._statistics.rounding import snap_residuals
from clusterwmw._statistics.weights import placement_sums
from clusterwmw._typing import Floats, Integers, Mask


class Blocks(NamedTuple):
    """The clusters whose block (one size, one stratum) holds both groups. No other counts."""

    block: Integers
    in_group2: Mask
    deviations: Floats  # a cluster's rank sum less the mean of its block


def block_rank_sums(ranking: Ranking, strata: Integers) -> Blocks:
    """Centre each cluster's sum of pooled midranks within its block."""
    block = _block_codes(ranking, strata)
    in_group2 = ranking.sizes[1, 0] > 0
    # A midrank is a placement plus ½, and the halves cancel among clusters of one size.
    sums = placement_sums(ranking, "row", None).sum(axis=0)[0]
    n_in_block, n_second = np.bincount(block), np.bincount(block, in_group2)
    deviations = sums - (np.bincount(block, sums) / n_in_block)[block]
    used = ((n_second > 0) & (n_second < n_in_block))[block]
    return Blocks(block[used], in_group2[used], snap_residuals(deviations[used], sums[used]))


def in_compared_blocks(strata: Integers, ranking: Ranking) -> Mask:
    """Mark the clusters whose block holds another cluster, and both groups."""
    block = _block_codes(ranking, strata)
    first, second = (np.bincount(block, rows) > 0 for rows in ranking.sizes[:, 0])
    return np.asarray((first & second & (np.bincount(block) > 1))[block])


def _block_codes(ranking: Ranking, strata: Integers) -> Integers:
    size_codes, distinct = pd.factorize(ranking.cluster_sizes[0])
    return np.asarray(pd.factorize(strata * len(distinct) + size_codes)[0])


def score_and_variance(blocks: Blocks) -> tuple[float, float]:
    """Return group 2's centred rank sum, and its variance over permutations within blocks."""
    n, second = np.bincount(blocks.block), np.bincount(blocks.block, blocks.in_group2)
    factor = second * (n - second) / np.maximum(n * (n - 1.0), 1)
    variance = np.sum(factor[blocks.block] * blocks.deviations**2)
    return float(blocks.deviations[blocks.in_group2].sum()), float(variance)


def permuted_scores(
    blocks: Blocks, n_permutations: int, seed: int, progress: bool | None
) -> Iterator[Floats]:
    """Yield, chunk by chunk, the score after shuffling the groups within each block."""
    order = np.argsort(blocks.block, kind="stable")
    block, in_group2, deviations = (
        blocks.block[order],
        blocks.in_group2[order],
        blocks.deviations[order],
    )
    rng, step = np.random.default_rng(seed), max(1, CHUNK_DRAWS // len(block))
    reporter = Progress("permutations", n_permutations, "shuffles", progress)
    for done in range(0, n_permutations, step):
        # Random fractions added to the block numbers shuffle each block and keep it in place.
        keys = block + rng.random((min(step, n_permutations - done), len(block))) / 2
        yield deviations[np.argsort(keys, axis=1)[:, in_group2]].sum(axis=1)
        reporter.advance(len(keys))
