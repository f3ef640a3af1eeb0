"""The median shift and its interval: where the effect, and its test, turn as group 2 is shifted.

Both are step functions of the shift, which step at the differences of two values. The search
narrows a bracket until one difference is left in it, so that the answer is exact. Each step
costs a fit, so a large sample first leaps to where the effect over all pairs puts the turn.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from clusterwmw._data.layout import Parts, Tally
from clusterwmw._data.subtraction import restore_ties, rounding_error, shortest_decimal
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import unpaired_advice
from clusterwmw._inference.covariate_adjustment import (
    Regressors,
    adjust_for_covariates,
    covariate_advice,
    find_regressors,
)
from clusterwmw._inference.estimate import Batch, Estimate, Hypothesis
from clusterwmw._inference.intervals import Test, critical_value
from clusterwmw._inference.moderated_variance import (
    blended_variance,
    largest_variance,
    moderated_effect,
    moderated_test,
    moderated_variance,
    why_no_variance,
)
from clusterwmw._inference.notes import Notes, everywhere, noted
from clusterwmw._inference.scales import DIFFERENCE
from clusterwmw._inference.smallest_pvalue import Comparison, smallest_pvalue_advice
from clusterwmw._inference.units import measured_outcome
from clusterwmw._inference.weighted_effect import rank_contrasts
from clusterwmw._inference.weights import Pairs, RowWeighting, weights_of_rows
from clusterwmw._planning.forecast import Forecast, Pilot
from clusterwmw._planning.shift_forecast import shift_forecast
from clusterwmw._ranking.build import rank_versions
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._ranking.sorting import Rows
from clusterwmw._reports.findings import Finding, Setting
from clusterwmw._reports.paper import paper_estimate
from clusterwmw._reports.words import BETWEEN_CLUSTERS, UNSAID, Quantity, Words
from clusterwmw._typing import Floats, Integers

_SAMPLED_DIFFERENCES = 2**14
_PROBED_ENTRIES = 2**15  # a small sample is tried at as many shifts at once as this allows
_LARGEST_SHARE = 2**-12  # of a group's weight in one cluster, for a search that leaps
_NEAR = 2**15  # differences, which a leap walks through one by one
_MOST_LEAPS = 8


def paper_median(finding: Finding, setting: Setting) -> str:
    """Report a median shift, whose sentence names its pairs only if strata or clusters limit them."""
    if not (setting.n_strata or finding.quantity.within):
        setting = setting._replace(method=UNSAID)
    return paper_estimate(finding, setting)


MEDIAN_SHIFT = Words(
    name="median shift",
    formula="median shift, {1} − {0}",
    scale=DIFFERENCE,
    paper="the median shift (Hodges-Lehmann), {1} − {0},",
    plain="an observation from {1} is typically {amount}{in_outcome} than one from {0}",
    plain_name="typical difference",
    explanation="That is the median of the differences between an observation from one group and "
    "one from the other, not the difference between the groups' medians.",
    method=BETWEEN_CLUSTERS,
    tied="differences",
    write_paper=paper_median,
)


class MedianShift(Estimand):
    """The shift of group 2 that makes the relative effect ½: Hodges and Lehmann's estimate."""

    words = MEDIAN_SHIFT
    covariate_contrast = staticmethod(rank_contrasts)
    batched = False

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        """Search for the shift, and for those that the test of the effect just fails to reject."""
        ranking = batch.ranking
        numbers, time_unit = measured_outcome(ranking)
        values = ranking.table.values
        errors = rounding_error(values if values.dtype.kind == "f" else numbers)
        quantity = self.quantity(batch)._replace(time_unit=time_unit)
        how = Comparison(self.weighting, self.pairs)
        return median_result(quantity, hypothesis, ranking, how, numbers, errors)

    def forecast(self, pilot: Pilot) -> Forecast:
        """Forecast the test in a study that is planned from this pilot."""
        return shift_forecast(pilot, self.weighting, self.pairs)


def median_result(
    quantity: Quantity,
    hypothesis: Hypothesis,
    ranking: Ranking,
    how: Comparison,
    numbers: Floats,
    errors: Floats,
) -> Result:
    """Find and test one sample's median shift, given each distinct value and its rounding error."""
    null_value = DIFFERENCE.read_null_value(hypothesis.null_value, quantity.time_unit)
    hypothesis = hypothesis._replace(null_value=null_value)
    unadjusted = ranking.once(moderated_effect, how.weighting, how.pairs)
    regressors = find_regressors(unadjusted, ranking, rank_contrasts, how.weighting, how.pairs)
    unshifted = adjust_for_covariates(unadjusted, regressors)

    search = ShiftSearch(
        Shiftable.of(ranking, numbers, errors), how.weighting, how.pairs, regressors
    )
    median = np.array([search.median()])
    df, adjustment = unshifted.df, unshifted.adjustment
    if adjustment is not None and adjustment.used.any():
        # The groups as they stand may be too far apart for covariates to explain anything.
        df = np.full(1, adjustment.room - adjustment.used.sum())
        adjustment = search.effect_at(median.item()).adjustment

    # The standard error is read from the width of an interval. A narrow one would say little.
    level = max(hypothesis.confidence_level, 0.75)
    critical = critical_value(level, df, hypothesis.alternative).item()
    low, high = search.end(critical), search.end(-critical)
    std_error = np.array([[(high - low) / (2 * critical)]])
    estimate = Estimate(median, std_error, df, leverage=unshifted.leverage, adjustment=adjustment)
    # Values of one sign are nothing unusual, though their mirror images are then fully apart.
    one_sign = how.mirrored and unshifted.value.item() in (0, 1)
    test = MedianTest(
        median,
        estimate.variance,
        df,
        hypothesis.alternative,
        search,
        limits=(-math.inf, math.inf),
        warnings=() if one_sign else why_no_variance(unshifted),
    )

    no_effect = hypothesis._replace(null_value=0.5)
    pvalue_unshifted = moderated_test(unshifted, hypothesis.alternative).pvalue(0.5)
    advice = (
        *median_advice(low, high),
        *smallest_pvalue_advice(unshifted, pvalue_unshifted, no_effect, ranking, how),
        *unpaired_advice(ranking, how.weighting, how.pairs),
        *covariate_advice(estimate),
    )
    result = Result.of(quantity, test, hypothesis, advice, estimate)
    null_advice = DIFFERENCE.null_value_advice(null_value, median, quantity.time_unit)
    return result.with_advice(open_end_advice(result) + null_advice)


_LEVELS_PER_QUANTILE = 16
_IN_ANY_UNITS = {"xtol": 1e-300, "rtol": 1e-9, "maxiter": 5000, "disp": False}


def median_advice(low: float, high: float) -> Notes:
    """Explain an interval that is a point, or has no end."""
    if low == high:
        return everywhere(
            1,
            "Ties make the interval of the median shift a single point, whatever the p-value. "
            'The mean shift, kind="mean", shows by how much the groups differ.',
        )
    return noted(np.isinf([high - low]), "There are too few clusters to bound the median shift.")


def open_end_advice(result: Result) -> Notes:
    """Explain a median's interval that holds the null value, though the test rejects that."""
    low, high = result.interval()
    null = result.hypothesis.null_value
    rejected = result.pvalue.item() < result.hypothesis.alpha
    if not (rejected and low <= null <= high and low < high):
        return ()
    if low < null < high:
        return everywhere(
            1,
            "The interval holds {null:g} although the test rejects it, because some shifts further "
            'out are not rejected. The mean shift, kind="mean", has no such gaps.',
            null=null,
        )
    return everywhere(
        1,
        "Because of ties, the interval holds {null:g} although the test rejects it: the effect "
        "jumps at that shift, so shifts next to {null:g} are not rejected. The mean shift, "
        'kind="mean", has no such steps.',
        null=null,
    )


class Differences(NamedTuple):
    """Some differences of a level of group 2 and one of group 1, in ascending order."""

    values: Floats
    errors: Floats  # of their rounding
    in_first: Integers  # where each one's level of group 1 stands in that group's `numbers`
    in_second: Integers
    n_in_range: int  # how many they were drawn from


@dataclass(frozen=True)
class Shiftable:
    """One sample of two groups, with numbers for its levels.

    `numbers` and `errors` run by group and level; `levels`, `cells` and `mass` by entry. Its
    differences include those across strata, at which nothing turns.
    """

    numbers: tuple[Floats, Floats]  # each group's distinct values, ascending
    errors: tuple[Floats, Floats]
    levels: Integers  # of each entry of the table, among the two groups' values end to end
    cells: Integers
    mass: Floats
    tally: Tally
    parts: Parts

    @classmethod
    def of(cls, ranking: Ranking, numbers: Floats, errors: Floats) -> "Shiftable":
        """Take a ranking apart, given a number and its rounding error, both by level."""
        entries = ranking.table.matrix.tocsc().tocoo()
        cells, levels, mass = entries.row, entries.col, entries.data
        if ranking.parts.n_strata > 1:
            # Each stratum has its own run of levels, and needs a row even if it has no weight.
            numbers, firsts, merged = np.unique(numbers, return_index=True, return_inverse=True)
            idle = np.flatnonzero(ranking.tally.totals[:, 0].sum(axis=0) == 0)
            filler = levels[cells.argmin()].repeat(len(idle))
            cells, levels = np.append(cells, idle), merged[np.append(levels, filler)]
            order, errors = levels.argsort(kind="stable"), errors[firsts]
            cells, levels, mass = cells[order], levels[order], np.append(mass, 0.0 * idle)[order]
        second = cells >= len(ranking.parts)
        order = second.argsort(kind="stable")
        keys = levels[order] + second[order] * np.int64(len(numbers))
        new = np.diff(keys, prepend=-1) > 0
        held = keys[new]
        own = held[held < len(numbers)], held[held >= len(numbers)] - len(numbers)
        return cls(
            (numbers[own[0]], numbers[own[1]]),
            (errors[own[0]], errors[own[1]]),
            new.cumsum() - 1,
            cells[order],
            mass[order],
            ranking.tally,
            ranking.parts,
        )

    def first_quantiles(self, shares: Floats) -> Floats:
        """Return quantiles of group 1's rows."""
        running = np.bincount(self.levels, self.mass)[: len(self.numbers[0])].cumsum()
        return np.asarray(self.numbers[0][running.searchsorted(running[-1] * shares)])

    def shifted(self, shifts: Floats, error: float | None = None) -> Ranking:
        """Take each shift from group 2, as a sample each. With its `error`, ties are kept."""
        (first, second), n_samples = self.numbers, len(shifts)
        lines = np.hstack((np.tile(first, (n_samples, 1)), second - shifts[:, np.newaxis]))
        if error is not None:
            errors = np.append(self.errors[0], self.errors[1] + error)
            lines = np.array([restore_ties(line, errors) for line in lines])
        rows = Rows(lines.take(self.levels, axis=1), self.cells, self.mass, True)
        return rank_versions(rows, self.tally, self.parts)

    def outer_shifts(self) -> Floats:
        """Return a shift below every difference, and one above."""
        first, second = self.numbers
        margin = float(abs(np.r_[first[[0, -1]], second[[0, -1]]]).max()) or 1.0
        return np.array([second[0] - first[-1] - margin, second[-1] - first[0] + margin])

    def differences(self, low: float, high: float, most: int) -> Differences:
        """List the differences above one shift and up to another, or at random `most` of them."""
        first, second = self.numbers
        # By level of group 2: how many of group 1 it exceeds by more than each shift.
        above_low = first.searchsorted(second - low)
        active = np.flatnonzero(first[above_low - 1] >= second - high)  # the others' counts agree
        above_low, above_high = above_low[active], first.searchsorted(second[active] - high)
        n_inside = above_low - above_high
        ends, total = n_inside.cumsum(), int(n_inside.sum())
        if total <= most:
            chosen = np.arange(total)
        else:
            chosen = np.sort(np.random.default_rng(0).integers(total, size=most))
        owners = ends.searchsorted(chosen, side="right")
        in_first, in_second = above_low[owners] - (ends[owners] - chosen), active[owners]
        errors = self.errors[0][in_first] + self.errors[1][in_second]
        values = restore_ties(second[in_second] - first[in_first], errors)
        order = np.lexsort((-errors, values))
        return Differences(values[order], errors[order], in_first[order], in_second[order], total)


class AllPairs:
    """The effect over all pairs, roughly and without a ranking. It only suggests shifts to try."""

    def __init__(self, sample: Shiftable, row_weights: Floats) -> None:
        """Weigh each group's levels, given a row's weight by group, sample and cluster."""
        by_level = np.bincount(sample.levels, sample.mass * row_weights.take(sample.cells))
        self._sample = sample
        self._shares = [x / x.sum() for x in np.split(by_level, [len(sample.numbers[0])])]
        n_points = len(by_level) // _LEVELS_PER_QUANTILE
        self._points = (np.arange(n_points) + 0.5) / n_points
        self._quantiles = [
            np.interp(self._points, shares.cumsum() - shares / 2, numbers)
            for shares, numbers in zip(self._shares, sample.numbers, strict=True)
        ]

    def effect(self, shift: float) -> float:
        """Return the effect at a shift, with its steps smoothed."""
        first, second = self._quantiles
        return float(np.interp(second - shift, first, self._points).mean())

    def shift_of(self, effect: float) -> float:
        """Return the shift that has this smoothed effect, or the nearest from 0.1 to 0.9."""
        goal, outer = min(max(effect, 0.1), 0.9), self._sample.outer_shifts()
        return float(optimize.brentq(lambda x: self.effect(x) - goal, *outer, **_IN_ANY_UNITS))

    def gap_after(self, start: float, stop: float, change: float, most: int) -> float:
        """Pass differences from `start` toward `stop` until the effect has changed this much."""
        met = self._sample.differences(min(start, stop), max(start, stop), most)
        onward = slice(None, None, 1 if start < stop else -1)
        weights = self._shares[0][met.in_first] * self._shares[1][met.in_second]
        values, changes = met.values[onward], weights[onward].cumsum()
        steps = np.flatnonzero(np.diff(values))
        gaps = np.append((values[steps] + values[steps + 1]) / 2, stop)
        return float(gaps[changes[steps].searchsorted(change)])


class Probe(NamedTuple):
    """The fit at one shift."""

    lead: float  # the effect less ½
    spread: float  # its standard error under the null

    def excess(self, statistic: float) -> float:
        return self.lead - statistic * self.spread


class ShiftSearch:
    """Finds where the test statistic passes a value. It remembers each shift that it has tried."""

    def __init__(
        self,
        sample: Shiftable,
        weighting: RowWeighting,
        pairs: Pairs,
        regressors: Regressors | None,
    ) -> None:
        self._sample, self._weighting, self._pairs, self._regressors = (
            sample,
            weighting,
            pairs,
            regressors,
        )
        self.blended = False  # whether it was pickled in format 2, and keeps that format's φ
        self._probes: dict[float, Probe] = {}
        self._found: dict[tuple[float, bool], tuple[float, float]] = {}

    @property
    def sample(self) -> Shiftable:
        """The values that are shifted."""
        return self._sample

    def effect_at(self, shift: float) -> Estimate:
        """Estimate the effect with this shift taken from group 2, which may make ties."""
        error = float(rounding_error(np.array(shift))) if shift else None
        return self._effects(np.array([shift]), error)

    def median(self) -> float:
        """Return the shift at which the effect is ½, or the middle of those."""
        (low, error), (high, other) = self._turn(0.0, False), self._turn(0.0, True)
        return shortest_decimal((low + high) / 2, error + other)

    def end(self, statistic: float) -> float:
        """Return the outermost shift whose statistic is within this one."""
        shift, error = self._turn(statistic, statistic < 0)
        return shortest_decimal(shift, 2 * error)

    def _effects(self, shifts: Floats, error: float | None = None) -> Estimate:
        rule = blended_variance if self.blended else largest_variance
        shifted = self._sample.shifted(shifts, error)
        effects = moderated_effect(shifted, self._weighting, self._pairs, rule)
        return adjust_for_covariates(effects, self._regressors)

    def _try(self, shifts: Floats) -> None:
        effects = self._effects(shifts)
        leads, spreads = effects.value - 0.5, np.sqrt(moderated_variance(effects, 0.5))
        self._probes.update(zip(shifts.tolist(), map(Probe, leads, spreads), strict=True))

    def _turn(self, statistic: float, last: bool) -> tuple[float, float]:
        """Return the first or last difference at which the statistic falls past this value."""
        if (statistic, last) not in self._found:
            outer = self._sample.outer_shifts()
            if not self._leap(statistic, last) and outer[0] not in self._probes:
                self._try(outer)
            self._found[statistic, last] = self._search(statistic, last)
        return self._found[statistic, last]

    @property
    def _row_weights(self) -> Floats:
        return weights_of_rows(self._sample.parts, self._sample.tally.sizes, self._weighting)

    @cached_property
    def _middle(self) -> tuple[float, float] | None:
        """A guess at the median, and the width of `_NEAR` differences there, if leaps are safe.

        A heavy cluster can make the statistic turn more than once, and a shift can fall among
        differences that tie. The answer may then depend on which shifts are tried, and a leap
        would move it. Inside strata, the effect over all pairs is no guide.
        """
        sample, (n_first, n_second) = self._sample, map(len, self._sample.numbers)
        by_cell = self._row_weights * sample.tally.totals
        heavy = by_cell.max(axis=-1) > _LARGEST_SHARE * by_cell.sum(axis=-1)
        tied = n_first + n_second < 0.9 * len(sample.levels)
        if heavy.any() or tied or sample.parts.n_strata > 1:
            return None
        pairs = AllPairs(sample, self._row_weights)
        low, high = pairs.shift_of(0.5), pairs.shift_of(0.5 - _NEAR / (n_first * n_second))
        near = sample.differences(low, high, 2 * _NEAR)
        untied = len(np.unique(near.values)) > 0.99 * max(near.n_in_range, _NEAR / 2)
        return (low, high - low) if untied else None

    def _leap(self, statistic: float, last: bool) -> bool:
        """Try to narrow the bracket in a few fits, and say whether that worked.

        Among many clusters, the excess changes almost as the effect over all pairs does.
        """
        if self._middle is None:
            return False
        (median, width), (first, second) = self._middle, self._sample.numbers
        pairs = AllPairs(self._sample, self._row_weights)
        if not self._probes:
            self._try(np.array([median]))
        for _ in range(_MOST_LEAPS):
            low, high = self._bracket(statistic, last)
            if high - low < 2 * width:
                return True
            excesses = {x: self._probes[x].excess(statistic) for x in (low, high) if np.isfinite(x)}
            start, excess = min(excesses.items(), key=lambda item: abs(item[1]))
            if abs(excess) * len(first) * len(second) > _NEAR:
                shift = pairs.shift_of(pairs.effect(start) - excess)
            else:
                stop = start + width if start == low else start - width
                shift = pairs.gap_after(start, stop, abs(excess), 2 * _NEAR)
            self._try(np.array([shift]))
        return False

    def _search(self, statistic: float, last: bool) -> tuple[float, float]:
        before, stalled = np.full(2, np.nan), np.zeros(2)
        while True:
            low, high = self._bracket(statistic, last)
            if np.isinf(low) or np.isinf(high):
                return (low if np.isinf(low) else high), 0.0
            stalled, before = (stalled + 1) * [low in before, high in before], np.array([low, high])
            inside = self._sample.differences(low, high, _SAMPLED_DIFFERENCES)
            enough = 2 * len(self._sample.levels)  # no one difference occurs this often
            if len(inside.values) < inside.n_in_range <= enough and not np.ptp(inside.values):
                inside = self._sample.differences(low, high, enough)
            shifts = self._next_shifts(inside, low, high, statistic, stalled)
            if not len(shifts := shifts[(low < shifts) & (shifts < high)]):
                return (
                    (float(inside.values[0]), float(inside.errors[0]))
                    if inside.n_in_range
                    else (high, 0.0)
                )
            self._try(shifts)

    def _bracket(self, statistic: float, last: bool) -> tuple[float, float]:
        shifts = sorted(self._probes)
        excess = np.array([self._probes[shift].excess(statistic) for shift in shifts])
        # Infinite shifts stand guard, for a test that cannot reject on one side.
        above = np.r_[True, excess >= 0 if last else excess > 0, False]
        turns, padded = np.flatnonzero(above[:-1] & ~above[1:]), [-np.inf, *shifts, np.inf]
        turn = turns[-1 if last else 0]
        return padded[turn], padded[turn + 1]

    def _next_shifts(
        self, inside: Differences, low: float, high: float, statistic: float, stalled: Floats
    ) -> Floats:
        """Choose gaps between differences: where the turn should be, and evenly if cheap."""
        values = inside.values
        steps = np.flatnonzero(np.diff(values))
        if not len(steps):
            settled = len(values) == inside.n_in_range
            return np.empty(0) if settled else np.array([low + values[0], values[0] + high]) / 2
        # The effect falls almost evenly along the sorted differences; its spread hardly moves.
        left, right = self._probes[low], self._probes[high]
        target = statistic * min(left, right, key=lambda x: abs(x.excess(statistic))).spread
        # An end that has not moved for a while is given less weight, as in the Illinois method.
        pulls = np.maximum([left.lead - target, target - right.lead], 0) / 2 ** np.maximum(
            stalled - 1, 0
        )
        # An end on the target is next to the turn where leaps are safe; elsewhere it may be far.
        informative = pulls.any() if self._middle else pulls.all()
        share = pulls[0] / pulls.sum() if informative else 0.5
        aimed = abs(steps + 1 - share * len(values)).argmin()
        n_even = min(len(steps), _PROBED_ENTRIES // len(self._sample.levels))
        even = np.linspace(0, len(steps) - 1, n_even if n_even > 3 else 0).round().astype(int)
        chosen = steps[np.union1d(even, [aimed])]
        return np.asarray((values[chosen] + values[chosen + 1]) / 2)


@dataclass(frozen=True)
class MedianTest(Test):
    """The test of a shift, which is that of the effect once the shift is taken from group 2."""

    search: ShiftSearch

    def statistic(self, null_value: float) -> Floats:
        """Return the test statistic."""
        shifted = self.search.effect_at(null_value)
        return moderated_test(shifted, self.alternative).statistic(0.5)

    def null_value_at(self, statistic: Floats) -> Floats:
        """Search for the outermost shift whose statistic is within this one."""
        return np.array([self.search.end(statistic.item())])
