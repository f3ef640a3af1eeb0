"""The effects of an unordered covariate's indicators, without a line of rows for each.

For an indicator x, a pair scores ½ + (x_b − x_a)/2. So its effect and its influences follow from
the weight that each cell has in the category.
"""

from typing import Any

import numpy as np
from scipy import sparse

from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import Pairs, effect_of_leads, pair_weights
from clusterwmw._statistics.weights import Unit, row_weights
from clusterwmw._typing import Floats, Integers

_AT_ONCE = 2**19  # categories times clusters, or times strata


def indicator_effects(ranking: Ranking, unit: Unit, pairs: Pairs, lines: Floats) -> Floats:
    """Return the effects of the indicators of codes 1, 2, ..., and write their ẽ into `lines`.

    The ranking has one sample, whose values are the codes. `lines` is (indicator, cluster).
    """
    parts, weighed = ranking.parts, ranking.once(pair_weights, unit, pairs)
    _, per_cell, per_stratum = (x[:, 0] for x in ranking.once(row_weights, unit))
    # A part without pairs must add exactly nothing, not the rounding error of a difference.
    scale = (weighed.by_part[0] > 0) * (0.5 if weighed.scale is None else weighed.scale[0] / 2)
    first, second = _category_weights(ranking, unit, len(lines))
    clusters = np.arange(len(parts)) if parts.clusters is None else parts.clusters
    strata = np.zeros_like(clusters) if parts.strata is None else parts.strata

    def to_clusters(factors: Floats) -> Any:
        return _links(scale * factors, np.arange(len(parts)), clusters)

    # A cluster leads by what its own rows in the category add, and by what all those of its strata
    # add. Between clusters, each of the two has counted the pairs inside a part.
    partners = parts.from_strata(per_stratum) - 2 * per_cell * (pairs == "between")
    own = second @ to_clusters(partners[0]) - first @ to_clusters(partners[1])
    crossed = []
    if pairs != "within":
        to_strata = _links(np.ones(len(parts)), np.arange(len(parts)), strata)
        crossed = [
            (second @ to_strata, _links(scale * per_cell[0], clusters, strata)),
            (first @ to_strata, _links(-scale * per_cell[1], clusters, strata)),
        ]
    values, step = np.empty(len(lines)), max(_AT_ONCE // max(parts.n_clusters, parts.n_strata), 1)
    for start in range(0, len(lines), step):
        some = slice(start, start + step)
        leads = own[some].toarray()
        for by_stratum, held in crossed:
            leads += (held @ by_stratum[some].toarray().T).T
        total = leads.sum(axis=-1) / (1 if pairs == "within" else 2)
        effect = effect_of_leads(weighed, total, leads)
        values[some], lines[some] = effect.value, effect.adjusted_influence()
    return values


def _category_weights(ranking: Ranking, unit: Unit, n_indicators: int) -> list[Any]:
    """Return each group's weight, as a sparse (indicator, part)."""
    entries, n_parts = ranking.table.matrix.tocoo(), len(ranking.parts)
    codes = ranking.table.values.take(entries.col)
    weights = entries.data * ranking.once(row_weights, unit).per_row.take(entries.row)
    wanted = (codes > 0) & (codes <= n_indicators)
    groups, parts = np.divmod(entries.row, n_parts)
    return [
        sparse.csr_array((weights[own], (codes[own] - 1, parts[own])), (n_indicators, n_parts))
        for own in ((groups == group) & wanted for group in (0, 1))
    ]


def _links(weights: Floats, rows: Integers, columns: Integers) -> Any:
    return sparse.csr_array((weights, (rows, columns)))
