"""Each group's counts, mean and quartiles, which a fit keeps in place of the user's values."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.label_codes import single_group
from clusterwmw._data.layout import Layout, Parts, weighted_rows
from clusterwmw._data.sample import Sample
from clusterwmw._inference.units import as_duration, as_numbers
from clusterwmw._inference.weights import (
    Pairs,
    RowWeighting,
    compared_distributions,
    compared_parts,
    group_distributions,
    row_weights,
    weights_of_rows,
)
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Array, Floats, Mask

Description = Mapping[Any, dict[str, Any]]  # by group, and then by column of `describe`

# Sums that reach a quartile exactly may round to either side of it.
AROUND_QUARTILES = np.outer([1 - 1e-10, 1 + 1e-10], [0.25, 0.5, 0.75]).ravel()
_MOST_KEPT = 2**18  # entries of a ranking's table that a fit may keep, at 24 bytes each
_RUN = 1024  # values that are summed together in the search for a quantile
_REPEATED = 0.25  # the share of rows that must repeat a value for ties to be more than few
_FEW_VALUES = 10  # in a stratum, which make ties many
_NO_ROWS = np.empty(0), Layout(single_group(0), None)


class Summary(NamedTuple):
    """One group's values. Categories and dates have quartiles alone, which are among the values."""

    mean: float
    quartiles: Any
    nonzero: float  # the share of the weight at values other than zero


class _Deferred(Mapping[Any, Any]):
    """A mapping that is made from a ranking when it is first read."""

    def __init__(self, make: Callable[[Ranking], Mapping[Any, Any]], ranking: Ranking) -> None:
        self._make = make
        self._sorted = ranking.table, ranking.tally, ranking.parts, ranking.labels, ranking.kind

    @cached_property
    def _items(self) -> Mapping[Any, Any]:
        return self._make(Ranking(*self._sorted))

    def __getitem__(self, key: Any) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __reduce__(self) -> tuple[type, tuple[Mapping[Any, Any]]]:
        return dict, (self._items,)


def when_needed(
    make: Callable[[Ranking], Mapping[Any, Any]], ranking: Ranking
) -> Mapping[Any, Any]:
    """Return `make(ranking)`, but put that off for a small fit, which can keep its sorted table.

    Few of the fits in a loop are ever described, and each would take a tenth longer for it.
    """
    small = len(ranking.table.matrix.data) <= _MOST_KEPT and ranking.sizes.size <= 2 * _MOST_KEPT
    return _Deferred(make, ranking) if small else make(ranking)


def describe_groups(
    ranking: Ranking,
    sample: Sample,
    weighting: RowWeighting,
    pairs: Pairs = "between",
    compared: Mask | None = None,
) -> Description:
    """Describe each group's rows in the compared pairs, or else those that `compared` marks.

    That mask is (group, part), or (part).
    """
    # Neither the user's values nor anything by row may stay with the fit.
    without_rows = Sample(*_NO_ROWS, sample.kind, sample.categories, zone=sample.zone)
    sizes = weighted_rows(sample.layout)
    clustered = sample.layout.clusters is not None
    make = partial(_describe, without_rows, sizes, clustered, weighting, pairs, compared)
    return when_needed(make, ranking)


def _describe(
    sample: Sample,
    sizes: Floats,
    clustered: bool,
    weighting: RowWeighting,
    pairs: Pairs,
    compared: Mask | None,
    ranking: Ranking,
) -> Description:
    in_pairs = compared is None
    if in_pairs and ranking.parts.strata is not None:
        compared = compared_parts(ranking, weighting, pairs)
    if compared is not None:
        sizes = ranking.parts.by_cluster(sizes * compared)

    distributions: Iterable[tuple[Array, Array]]
    if in_pairs and len(ranking.labels) == 2 and len(ranking.table.values) <= _MOST_KEPT:
        # These are small enough to keep for the outline of the values, which needs them too.
        values, by_group = ranking.once(compared_distributions, weighting, pairs)
        distributions = [(values, weights) for weights in by_group]
    else:
        weights = ranking.once(row_weights, weighting).per_row
        if compared is not None:
            weights = weights * compared[..., np.newaxis, :]
        distributions = group_distributions(ranking, weights)

    rows = {}
    # Unlike a loop, `starmap` frees a group's weights before the next group's are made.
    summaries = starmap(partial(_summarise, sample), distributions)
    for label, cluster_sizes, summary in zip(ranking.labels, sizes, summaries, strict=True):
        rows[label] = described_row(cluster_sizes, summary, timed=sample.kind == "duration")
        if not clustered:  # all rows then share one part
            rows[label]["n_clusters"] = rows[label]["n_rows"]
    return rows


def _summarise(sample: Sample, values: Array, weights: Floats) -> Summary:
    """Summarise ascending values of this sample's kind."""
    if sample.kind == "ordinal":
        reached = weighted_quantiles(values, weights, weights.sum() * AROUND_QUARTILES[:3])
        return Summary(math.nan, sample.as_given(reached), math.nan)
    numbers = as_numbers(values)
    zeros = slice(numbers.searchsorted(0.0, "left"), numbers.searchsorted(0.0, "right"))
    nonzero = float(weights[: zeros.start].sum() + weights[zeros.stop :].sum())
    total = nonzero + float(weights[zeros].sum())
    around = weighted_quantiles(numbers, weights, total * AROUND_QUARTILES)
    return Summary(weighted_sum(numbers, weights) / total, midpoints(around), nonzero / total)


def weighted_sum(numbers: Floats, weights: Floats) -> float:
    """Add up ascending numbers by weight. An infinite one without weight adds nothing."""
    if math.isinf(numbers[0]) or math.isinf(numbers[-1]):
        numbers = np.where(weights > 0, numbers, 0)
    # Unlike a matrix product, einsum is silent about infinities, and the same on any threads.
    return float(np.einsum("v,v", weights, numbers))


def weighted_quantiles(values: Array, weights: Floats, targets: Floats) -> Array:
    """Return the first of some ascending values at which their running weight reaches each target.

    A running sum takes far longer than a plain sum. So the weights are first summed in runs, and
    only the runs that hold a target are looked into.
    """
    run_ends = np.add.reduceat(weights, np.arange(0, len(weights), _RUN)).cumsum()
    positions = []
    for target in np.minimum(targets, run_ends[-1]).tolist():
        run = int(run_ends.searchsorted(target))
        inside = weights[run * _RUN : (run + 1) * _RUN].cumsum()
        rest = target - run_ends[run - 1] if run else target
        positions.append(run * _RUN + inside.searchsorted(min(rest, inside[-1])))
    return np.asarray(values.take(np.array(positions, dtype=np.intp)))


def midpoints(around: Floats) -> list[float]:
    """Return the quartiles, given the values at which each is reached, and then is passed."""
    reached, passed = around.reshape(2, -1).tolist()
    return [low / 2 + high / 2 for low, high in zip(reached, passed, strict=True)]


def described_row(cluster_sizes: Floats, summary: Summary, *, timed: bool) -> dict[str, Any]:
    """Lay out one group's row of `describe`. With `timed`, its numbers count seconds."""
    locations = dict(
        zip(("mean", "q1", "median", "q3"), (summary.mean, *summary.quartiles), strict=True)
    )
    if timed:
        locations = {name: as_duration(seconds) for name, seconds in locations.items()}
    counts = {"n_clusters": np.count_nonzero(cluster_sizes), "n_rows": int(cluster_sizes.sum())}
    return counts | locations | {"nonzero": summary.nonzero}


def as_table(description: Description) -> pd.DataFrame:
    """Return a row for each group."""
    index = pd.Index(list(description), name="group", tupleize_cols=False)
    return pd.DataFrame(list(description.values()), index)


def how_tied(ranking: Ranking, n_rows: int) -> str:
    """Give the `ties` of a `Setting`, from the number of distinct values alone."""
    n_values, n_strata = len(ranking.table.values), ranking.parts.n_strata
    if n_values > (1 - _REPEATED) * n_rows:
        return "few"
    # The quartiles of all strata together cannot show a value that is common inside each.
    hidden = n_strata > 1 and 2 * n_values <= n_rows
    return "many" if hidden or n_values <= _FEW_VALUES * n_strata else "some"


def value_sums(ranking: Ranking) -> tuple[Floats, Floats]:
    """Sum the values over each cell, and count those that are not zero. Categories have neither."""
    if ranking.kind == "ordinal":
        return np.full(ranking.shape, np.nan), np.full(ranking.shape, np.nan)
    values = as_numbers(ranking.table.values)
    return ranking.cell_sums(values), ranking.cell_sums((values != 0).astype(np.float64))


def group_averages(
    parts: Parts, weighting: RowWeighting, sizes: Floats, totals: Floats, *cell_sums: Floats
) -> Floats:
    """Turn each array of sums over cells into weighted means by group and sample."""
    weights = weights_of_rows(parts, sizes, weighting)
    with np.errstate(invalid="ignore"):  # an empty group, or infinities of both signs
        sums = np.array([(weights * by_cell).sum(axis=-1) for by_cell in cell_sums])
        return np.asarray(sums / (weights * totals).sum(axis=-1))
