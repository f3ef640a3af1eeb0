"""How a mean shift weighs its strata, and the terms of its variance.

All of this follows from the layout alone. docs/methods.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import Pairs, pair_weights
from clusterwmw._statistics.moderated import require_variance
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.unseen import ROUNDING, Shares, group_shares
from clusterwmw._statistics.variance import design_df
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Floats


class MeanWeights(NamedTuple):
    """The factors that turn deviations Z_gl, and the strata's gaps δ_s − δ, into terms."""

    strata: Floats  # (sample, stratum): π_s
    df: Floats  # (sample)
    on_deviations: Floats  # (group, sample, part)
    on_gaps: Floats | None = None  # (sample, part): in the term of the part's cluster
    alone: Floats | None = None  # (sample, stratum): on the gap, as a term of the stratum's own


def mean_weights(ranking: Ranking, unit: Unit, pairs: Pairs) -> MeanWeights:
    """Weigh the strata, which for pairs inside clusters are the clusters' parts."""
    parts, weighed = ranking.parts, ranking.once(pair_weights, unit, pairs)
    shares = ranking.once(group_shares, unit, pairs)
    leverage = weighed.by_cluster / weighed.total[:, np.newaxis]
    if parts.strata is not None:
        require_variance(leverage, pairs)
    df = design_df(ranking, leverage, 1 / shares.pooled_clusters.max(axis=0))
    if pairs == "within":
        on_gaps: Floats = shares.strata / parts.from_clusters(np.sqrt(1 - leverage))
        return MeanWeights(shares.strata, df, np.zeros((2, 1, 1)), on_gaps)
    if parts.n_strata == 1:
        return MeanWeights(shares.strata, df, 1 / np.sqrt(1 - shares.per_cell))
    totals = ranking.once(row_weights, unit).per_stratum
    mix = ratio(totals, totals.sum(axis=0))
    strata = totals[0] * mix[1] * (shares.strata > 0)
    strata /= strata.sum(axis=-1, keepdims=True)
    mix = parts.from_strata(mix)
    most_strata = parts.by_cluster(1 * (weighed.by_part > 0)).max(axis=-1, keepdims=True)
    spanning = np.asarray(most_strata > 1)
    if spanning.all():
        return MeanWeights(strata, df, *_jackknife(ranking, shares, strata, mix))
    nested = _nested(ranking, shares, strata, mix, df)
    if not spanning.any():
        return nested
    # Missing values have left some samples without a cluster that spans strata.
    on_deviations, on_gaps = _jackknife(ranking, shares, strata, mix)
    assert nested.on_gaps is not None
    assert nested.alone is not None
    return MeanWeights(
        strata,
        np.where(spanning[:, 0], df, nested.df),
        np.where(spanning, on_deviations, nested.on_deviations),
        np.where(spanning, on_gaps, nested.on_gaps),
        nested.alone * ~spanning,
    )


def _nested(
    ranking: Ranking, shares: Shares, strata: Floats, mix: Floats, most_df: Floats
) -> MeanWeights:
    """Weigh strata that share no cluster. `mix` (group, sample, part) divides a stratum's weight.

    A group's deviations show the share β of its variance: all of it if its clusters are equal,
    and none if it has a single cluster. They are raised by 2 − β, and the stratum's gap stands in
    for the (1 − β)² that is left. So the gap of a large stratum, which may be real, adds nothing.
    """
    parts, cells = ranking.parts, shares.per_cell
    rest, others = _or_zero(1 - cells), _or_zero(1 - strata)
    visible = ratio(cells**2 * (1 - 2 * cells + parts.from_strata(shares.clusters)), rest)
    missed = _or_zero(1 - ratio(parts.by_stratum(visible), shares.clusters))  # 1 − β
    hidden = missed.max(axis=0) ** 2
    seen = 1 - hidden
    pulls = cells[0] * mix[1] + cells[1] * mix[0]  # on the stratum's weight
    # The gap in the clusters' terms carries some of the stratum's noise a second time.
    once = np.sqrt(_or_zero(1 - others * parts.by_stratum(pulls**2)))
    noise = strata**2 * parts.by_stratum(cells.sum(axis=0) ** 2)
    spread = _spread_by_kind(ranking, cells) * (strata**2 * seen) ** 2
    spread += ratio((hidden * noise) ** 2, others)
    return MeanWeights(
        strata,
        np.minimum(noise.sum(axis=-1) ** 2 / spread.sum(axis=-1), most_df),
        ratio(parts.from_strata(strata * once * np.sqrt(1 + missed)), np.sqrt(rest)),
        pulls * parts.from_strata(strata * np.sqrt(seen)),
        strata * np.sqrt(ratio(hidden, others)),
    )


def _spread_by_kind(ranking: Ranking, cells: Floats) -> Floats:
    """Return the bottom of `design_df` inside each stratum, for clusters of leverage U_1 + U_2."""
    kinds, leverage = (cells[0] > 0) + 2 * (cells[1] > 0), cells.sum(axis=0)
    of_kind = leverage * (kinds == np.arange(1, 4).reshape(3, 1, 1))
    sums, squares = ranking.parts.by_stratum(of_kind), ranking.parts.by_stratum(of_kind**2)
    return np.asarray((squares**2 / np.maximum(ratio(sums**2, squares) - 1, 1)).sum(axis=0))


def _jackknife(
    ranking: Ranking, shares: Shares, strata: Floats, mix: Floats
) -> tuple[Floats, Floats]:
    """Weigh strata that share clusters: a term is what leaving its cluster out would change."""
    parts, cells = ranking.parts, shares.per_cell
    rest, share = _or_zero(1 - cells), parts.from_strata(strata)
    left = (rest * mix).sum(axis=0)  # of the stratum's rows
    lost = share * (1 - ratio(rest[0] * rest[1], left))  # of all strata's weight
    largest = parts.by_cluster(share * cells).max(axis=0)
    scale = parts.from_clusters(np.sqrt(1 - largest) / (1 - parts.by_cluster(lost)))
    return scale * share * ratio(rest[::-1], left), scale * lost


def _or_zero(rest: Floats) -> Floats:
    """Zero what rounding has left of one less a whole share."""
    return np.asarray(rest * (rest > ROUNDING))
