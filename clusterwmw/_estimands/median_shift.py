"""The median shift (Hodges-Lehmann), with the interval that inverts the relative effect's test.

The estimate is the shift that, once subtracted from group 2, leaves an effect of ½. The interval
spans the shifts at which the test does not reject ½. See "Shifts" in docs/methods.md.

As a larger shift is subtracted from group 2, the relative effect and its test statistic fall. Both
are step functions, which step at the *differences* of a value of group 2 and one of group 1. A
*crossing* is a difference at which the statistic falls past a target: 0 for the median, and a
critical value for an end of the interval.

The search narrows a bracket around a crossing until one difference is left in it, so the answer is
exact. Each shift that it tries costs a fit. A large sample therefore starts with a few *leaps*, to
where a cheap approximation of the effect puts the crossing.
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
from clusterwmw._inference.cautions import left_out_advice
from clusterwmw._inference.covariate_adjustment import (
    Regressors,
    adjust_for_covariates,
    covariate_advice,
    find_regressors,
)
from clusterwmw._inference.estimate import Batch, Estimate, Hypothesis
from clusterwmw._inference.intervals import (
    Test,
    critical_value,
)
from clusterwmw._inference.moderated_variance import (
    Evidence,
    largest_variance,
    moderated_effect,
    moderated_test,
    moderated_variance,
    variance_of_one_row_each,
    why_no_variance,
)
from clusterwmw._inference.notes import Notes, everywhere, noted
from clusterwmw._inference.rounding import ratio
from clusterwmw._inference.scales import DIFFERENCE
from clusterwmw._inference.smallest_pvalue import Comparison, smallest_pvalue_advice
from clusterwmw._inference.units import measured_outcome
from clusterwmw._inference.weighted_effect import (
    rank_contrasts,
)
from clusterwmw._inference.weights import (
    Pairs,
    RowWeighting,
    weights_of_rows,
)
from clusterwmw._planning.forecast import Forecast, Pilot
from clusterwmw._planning.shift_forecast import shift_forecast
from clusterwmw._ranking.build import rank_versions
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._ranking.sorting import Rows
from clusterwmw._reports.findings import Finding, Setting
from clusterwmw._reports.paper import paper_estimate
from clusterwmw._reports.words import BETWEEN_CLUSTERS, UNSAID, Quantity, Words
from clusterwmw._typing import Floats, Integers

# The standard error is read from the width of an interval, of at least this confidence level.
# A narrower one would say little.
_LEAST_CONFIDENCE = 0.75

_SAMPLED_DIFFERENCES = 2**14  # the most that one step draws from its bracket
_PROBED_ENTRIES = 2**15  # a small sample is tried at as many shifts at once as this allows
_LEAST_EVEN_SHIFTS = 4  # if fewer fit into that, only the most promising shift is tried

# A search leaps only inside these limits.
_LARGEST_SHARE = 2**-12  # of a group's weight in one cluster
_LEAST_DISTINCT_VALUES = 0.9  # as a share of the sample's entries
_LEAST_DISTINCT_DIFFERENCES = 0.99  # as a share of those near the median

_MOST_LEAPS = 8  # for one crossing
_NEAR = 2**15  # within this many differences of a crossing, a leap counts them one by one
_VALUES_PER_QUANTILE = 16  # distinct values, for each quantile of the approximation
_LOWEST_GOAL, _HIGHEST_GOAL = 0.1, 0.9  # the effects at which a leap may aim
# Only the relative tolerance counts, so that the outcome's units do not matter.
_ROOT_OPTIONS = {"xtol": 1e-300, "rtol": 1e-9, "maxiter": 5000, "disp": False}


def paper_median(finding: Finding, setting: Setting) -> str:
    """Report a median shift. Say which rows were compared only inside strata or clusters."""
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


# The estimand and its test


class MedianShift(Estimand):
    """The shift of group 2 that makes the relative effect ½: Hodges and Lehmann's estimate."""

    words = MEDIAN_SHIFT
    covariate_contrast = staticmethod(rank_contrasts)
    stratified = True
    batched = False

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        """Search for the shift, and for the outermost shifts that the test does not reject."""
        ranking = batch.ranking
        numbers, time_unit = measured_outcome(ranking)
        values = ranking.table.values
        # Floats are judged in their own type, since a narrow one has the larger error.
        errors = rounding_error(values if values.dtype.kind == "f" else numbers)
        quantity = self.quantity(batch)._replace(time_unit=time_unit)
        how = Comparison(self.weighting, self.pairs)
        return median_result(quantity, hypothesis, ranking, how, numbers, errors)

    def forecast(self, pilot: Pilot) -> Forecast:
        """Forecast the test in a study that is planned from this pilot."""
        return shift_forecast(pilot, self.weighting, self.pairs)


@dataclass(frozen=True)
class MedianTest(Test):
    """The test of a shift: that of an effect of ½, once the shift is subtracted from group 2."""

    search: "ShiftSearch"  # holds the sample, to test any shift and to find any interval

    def statistic(self, null_value: float) -> Floats:
        """Return the test statistic."""
        shifted = self.search.effect_at(null_value)
        return moderated_test(shifted, self.alternative).statistic(0.5)

    def null_value_at(self, statistic: Floats) -> Floats:
        """Search for the outermost shift whose statistic is within this one."""
        return np.array([self.search.end(statistic.item())])


def median_result(
    quantity: Quantity,
    hypothesis: Hypothesis,
    ranking: Ranking,
    how: Comparison,
    numbers: Floats,
    errors: Floats,
) -> Result:
    """Find and test the median shift of a single sample.

    `numbers` (value) gives each distinct value in the outcome's units, and `errors` (value) bounds
    its rounding error.
    """
    null_value = DIFFERENCE.read_null_value(hypothesis.null_value, quantity.time_unit)
    hypothesis = hypothesis._replace(null_value=null_value)

    # The relative effect of the groups as they stand.
    unadjusted = ranking.once(moderated_effect, how.weighting, how.pairs)
    regressors = find_regressors(unadjusted, ranking, rank_contrasts, how.weighting, how.pairs)
    unshifted = adjust_for_covariates(unadjusted, regressors)

    sample = Shiftable.of(ranking, numbers, errors)
    search = ShiftSearch(sample, how.weighting, how.pairs, regressors)
    median = np.array([search.median()])

    df = unshifted.df
    adjustment = unshifted.adjustment
    if adjustment is not None and adjustment.used.any():
        # The groups as they stand may be too far apart for covariates to explain anything, so the
        # adjustment is described at the median. Each covariate costs a degree of freedom.
        df = np.full(1, adjustment.room - adjustment.used.sum())
        adjustment = search.effect_at(median.item()).adjustment

    confidence_level = max(hypothesis.confidence_level, _LEAST_CONFIDENCE)
    critical = critical_value(confidence_level, df, hypothesis.alternative).item()
    low = search.end(critical)
    high = search.end(-critical)
    std_error = np.array([[(high - low) / (2 * critical)]])  # the only term of the variance
    estimate = Estimate(median, std_error, df, leverage=unshifted.leverage, adjustment=adjustment)

    # Paired differences of one sign are not unusual, though they do not overlap their negatives.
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
        *_interval_width_advice(low, high),
        *smallest_pvalue_advice(unshifted, pvalue_unshifted, no_effect, ranking, how),
        *left_out_advice(ranking, how.weighting, how.pairs),
        *covariate_advice(estimate),
    )
    result = Result.of(quantity, test, hypothesis, advice, estimate)
    null_advice = DIFFERENCE.null_value_advice(null_value, median, quantity.time_unit)
    return result.with_advice(_rejected_null_advice(result) + null_advice)


# The sample that is shifted


class Differences(NamedTuple):
    """Some differences of a distinct value of group 2 and one of group 1, in ascending order."""

    values: Floats  # (difference)
    errors: Floats  # (difference): bounds on their rounding error
    in_first: Integers  # (difference): the position of its value among group 1's `numbers`
    in_second: Integers  # (difference): the same for group 2
    n_in_range: int  # how many differences these were drawn from


@dataclass(frozen=True)
class Shiftable:
    """A single sample of two groups, in a form that is quick to rank again after a shift.

    An *entry* is the rows of one cell that share a value. Entries are sorted by group, and then by
    value. The differences include those across strata, at which the effect does not step.
    Pickles store the fields by these names.
    """

    numbers: tuple[Floats, Floats]  # each group's distinct values, ascending
    errors: tuple[Floats, Floats]  # bounds on their rounding error
    levels: Integers  # (entry): its value's position in the two groups' `numbers`, end to end
    cells: Integers  # (entry): its position in (group, part), flattened
    mass: Floats  # (entry)
    tally: Tally
    parts: Parts

    @classmethod
    def of(cls, ranking: Ranking, numbers: Floats, errors: Floats) -> "Shiftable":
        """List a ranking's entries, given its distinct values and their rounding errors (value)."""
        entries = ranking.table.matrix.tocsc().tocoo()  # in the order of their values
        cells, codes, mass = entries.row, entries.col, entries.data
        if ranking.parts.n_strata > 1:
            # The ranking lists each stratum's distinct values apart. Merge these lists.
            numbers, firsts, merged = np.unique(numbers, return_index=True, return_inverse=True)
            errors = errors[firsts]
            # A stratum needs an entry even if it has no weight. So give each part without weight
            # an entry of no mass in group 1, at a value that this group already has.
            weightless = np.flatnonzero(ranking.tally.totals[:, 0].sum(axis=0) == 0)
            filler = codes[cells.argmin()].repeat(len(weightless))
            cells = np.append(cells, weightless)
            codes = merged[np.append(codes, filler)]
            mass = np.append(mass, np.zeros(len(weightless)))
            order = codes.argsort(kind="stable")
            cells, codes, mass = cells[order], codes[order], mass[order]

        # Put group 1 first. A key is the code of an entry's value, plus `n_values` in group 2.
        n_values = len(numbers)
        in_group2 = cells >= len(ranking.parts)
        order = in_group2.argsort(kind="stable")
        keys = codes[order] + in_group2[order] * np.int64(n_values)
        is_new = np.diff(keys, prepend=-1) > 0
        distinct_keys = keys[is_new]
        of_group1 = distinct_keys[distinct_keys < n_values]
        of_group2 = distinct_keys[distinct_keys >= n_values] - n_values
        return cls(
            numbers=(numbers[of_group1], numbers[of_group2]),
            errors=(errors[of_group1], errors[of_group2]),
            levels=is_new.cumsum() - 1,
            cells=cells[order],
            mass=mass[order],
            tally=ranking.tally,
            parts=ranking.parts,
        )

    def first_quantiles(self, shares: Floats) -> Floats:
        """Return the quantiles of group 1's rows at these probabilities."""
        first = self.numbers[0]
        cumulative = np.bincount(self.levels, self.mass)[: len(first)].cumsum()
        return np.asarray(first[cumulative.searchsorted(cumulative[-1] * shares)])

    def shifted(self, shifts: Floats, error: float | None = None) -> Ranking:
        """Rank a batch with a sample for each shift, which is subtracted from group 2.

        Given the shifts' rounding `error`, values that then agree to rounding error are tied.
        """
        first, second = self.numbers
        # (sample, value), with group 1's values first
        values = np.hstack((np.tile(first, (len(shifts), 1)), second - shifts[:, np.newaxis]))
        if error is not None:
            errors = np.append(self.errors[0], self.errors[1] + error)
            values = np.array([restore_ties(of_sample, errors) for of_sample in values])
        rows = Rows(values.take(self.levels, axis=1), self.cells, self.mass, nearly_sorted=True)
        return rank_versions(rows, self.tally, self.parts)

    def outer_shifts(self) -> Floats:
        """Return a shift below every difference, and one above."""
        first, second = self.numbers
        extremes = np.array([first[0], first[-1], second[0], second[-1]])
        margin = float(abs(extremes).max()) or 1.0
        return np.array([second[0] - first[-1] - margin, second[-1] - first[0] + margin])

    def differences(self, low: float, high: float, most: int) -> Differences:
        """List the differences above `low` and up to `high`, or at random `most` of them."""
        first, second = self.numbers
        # For each value of group 2, count the values of group 1 that it exceeds by more than `low`,
        # and by more than `high`. Only the `active` values can have two different counts.
        above_low = first.searchsorted(second - low)
        active = np.flatnonzero(first[above_low - 1] >= second - high)
        above_low = above_low[active]
        above_high = first.searchsorted(second[active] - high)
        n_inside = above_low - above_high

        # Number the differences in the range, with a run for each active value, and choose some.
        run_ends = n_inside.cumsum()
        n_in_range = int(n_inside.sum())
        if n_in_range <= most:
            chosen = np.arange(n_in_range)
        else:
            chosen = np.sort(np.random.default_rng(0).integers(n_in_range, size=most))
        runs = run_ends.searchsorted(chosen, side="right")
        in_first = above_low[runs] - (run_ends[runs] - chosen)
        in_second = active[runs]

        errors = self.errors[0][in_first] + self.errors[1][in_second]
        values = restore_ties(second[in_second] - first[in_first], errors)
        order = np.lexsort((-errors, values))  # among ties, the largest error comes first
        return Differences(
            values[order], errors[order], in_first[order], in_second[order], n_in_range
        )


# The search


class Probe(NamedTuple):
    """The fit at one shift. Pickles store the fields by these names."""

    lead: float  # the effect less ½
    spread: float  # its standard error under the null, so that the statistic is lead / spread

    def excess(self, statistic: float) -> float:
        """Return by how much the effect exceeds the one that would give this statistic."""
        return self.lead - statistic * self.spread


def blended_variance(evidence: Evidence) -> Floats:
    """Return the φ between clusters that a median shift in a pickle of format 2 was fitted with.

    It is a weighted mean of the sandwich and of an estimate from the pooled ranks.
    """
    effect = evidence.effect
    for_separation = ratio((effect - 0.5) ** 2, 4 * evidence.rank_variance)
    from_ranks = evidence.sum_of_squares * (1 + for_separation)
    no_variation = (evidence.rank_variance == 0) | (evidence.variance + from_ranks == 0)
    from_ranks = np.where(no_variation, variance_of_one_row_each(evidence), from_ranks)
    weight = evidence.concentration.max(axis=0)
    total_weight = 4 * effect * (1 - effect) + weight
    return np.asarray((evidence.variance + weight * from_ranks) / total_weight)


class ShiftSearch:
    """Finds the shifts at which the test statistic crosses a target.

    It remembers each shift that it has tried. Pickles store the attributes by these names.

    The statistic is not always monotone in the shift, so there can be several crossings. The
    argument `last` asks for the highest of them, and otherwise the lowest is meant.
    """

    def __init__(
        self,
        sample: Shiftable,
        weighting: RowWeighting,
        pairs: Pairs,
        regressors: Regressors | None,
    ) -> None:
        self._sample = sample
        self._weighting = weighting
        self._pairs = pairs
        self._regressors = regressors  # the covariates, if any
        # True for a fit from a pickle of format 2, which keeps that format's variance at ½.
        self.blended = False
        self._probes: dict[float, Probe] = {}  # by shift
        # By (statistic, last): the crossing, and its rounding error.
        self._found: dict[tuple[float, bool], tuple[float, float]] = {}

    @property
    def sample(self) -> Shiftable:
        """The values that are shifted."""
        return self._sample

    def effect_at(self, shift: float) -> Estimate:
        """Estimate the effect with this shift subtracted from group 2, which may make ties."""
        error = float(rounding_error(np.array(shift))) if shift else None
        return self._effects(np.array([shift]), error)

    def median(self) -> float:
        """Return the shift at which the effect is ½, or the midpoint of a range of such shifts."""
        low, low_error = self._crossing(0.0, last=False)
        high, high_error = self._crossing(0.0, last=True)
        return shortest_decimal((low + high) / 2, low_error + high_error)

    def end(self, statistic: float) -> float:
        """Return the outermost shift whose statistic is within this one.

        A positive statistic gives the low end of an interval, and a negative one the high end.
        """
        shift, error = self._crossing(statistic, last=statistic < 0)
        return shortest_decimal(shift, 2 * error)

    def _effects(self, shifts: Floats, error: float | None = None) -> Estimate:
        """Estimate the effect at each shift, adjusted for any covariates."""
        variance_rule = blended_variance if self.blended else largest_variance
        shifted = self._sample.shifted(shifts, error)
        effects = moderated_effect(shifted, self._weighting, self._pairs, variance_rule)
        return adjust_for_covariates(effects, self._regressors)

    def _probe(self, shifts: Floats) -> None:
        """Fit the effect at these shifts, and remember the results."""
        effects = self._effects(shifts)
        leads = effects.value - 0.5
        std_errors = np.sqrt(moderated_variance(effects, 0.5))
        for shift, lead, std_error in zip(shifts.tolist(), leads, std_errors, strict=True):
            self._probes[shift] = Probe(lead, std_error)

    def _crossing(self, statistic: float, last: bool) -> tuple[float, float]:
        """Return the difference at which the statistic falls past this one, and its error."""
        if (statistic, last) not in self._found:
            outer = self._sample.outer_shifts()
            narrowed = self._leap(statistic, last)
            if not narrowed and outer[0] not in self._probes:
                self._probe(outer)
            self._found[statistic, last] = self._narrow_by_steps(statistic, last)
        return self._found[statistic, last]

    def _bracket(self, statistic: float, last: bool) -> tuple[float, float]:
        """Return the two neighbours, among the shifts tried, between which the crossing lies."""
        shifts = sorted(self._probes)
        excesses = np.array([self._probes[shift].excess(statistic) for shift in shifts])
        above = excesses >= 0 if last else excesses > 0
        # With an infinite shift at each end there is a crossing, even if the test cannot reject.
        shifts = [-np.inf, *shifts, np.inf]
        above = np.r_[True, above, False]
        crossings = np.flatnonzero(above[:-1] & ~above[1:])
        position = crossings[-1] if last else crossings[0]
        return shifts[position], shifts[position + 1]

    # Steps, which end at the exact crossing

    def _narrow_by_steps(self, statistic: float, last: bool) -> tuple[float, float]:
        """Try shifts in the bracket until one difference is left. Return it, and its error."""
        previous = np.full(2, np.nan)  # the bracket of the step before
        n_stalled = np.zeros(2)  # for how many steps each of its ends has not moved
        while True:
            low, high = self._bracket(statistic, last)
            if np.isinf(low):
                return low, 0.0
            if np.isinf(high):
                return high, 0.0
            n_stalled = np.where([low in previous, high in previous], n_stalled + 1, 0)
            previous = np.array([low, high])

            inside = self._differences_inside(low, high)
            shifts = self._next_shifts(inside, low, high, statistic, n_stalled)
            shifts = shifts[(low < shifts) & (shifts < high)]
            if len(shifts):
                self._probe(shifts)
            elif inside.n_in_range:
                return float(inside.values[0]), float(inside.errors[0])
            else:
                return high, 0.0

    def _differences_inside(self, low: float, high: float) -> Differences:
        """Draw differences from a bracket. If those drawn are equal, and all may be, list all."""
        inside = self._sample.differences(low, high, _SAMPLED_DIFFERENCES)
        most_ties = 2 * len(self._sample.levels)  # no one difference occurs this often
        if len(inside.values) < inside.n_in_range <= most_ties and not np.ptp(inside.values):
            return self._sample.differences(low, high, most_ties)
        return inside

    def _next_shifts(
        self, inside: Differences, low: float, high: float, statistic: float, n_stalled: Floats
    ) -> Floats:
        """Choose shifts midway between neighbouring differences; none if only one is left.

        One is where the crossing is expected. A small sample also gets some evenly spaced ones.
        """
        values = inside.values
        steps = np.flatnonzero(np.diff(values))  # the positions after which the values rise
        if not len(steps):
            if len(values) == inside.n_in_range:
                return np.empty(0)
            # Those drawn are equal, but others may not be. Try a shift on each side of them.
            return np.array([(low + values[0]) / 2, (values[0] + high) / 2])

        share = self._share_below_crossing(low, high, statistic, n_stalled)
        expected = abs(steps + 1 - share * len(values)).argmin()
        n_even = min(len(steps), _PROBED_ENTRIES // len(self._sample.levels))
        if n_even < _LEAST_EVEN_SHIFTS:
            n_even = 0
        evenly_spaced = np.linspace(0, len(steps) - 1, n_even).round().astype(int)
        chosen = steps[np.union1d(evenly_spaced, [expected])]
        return np.asarray((values[chosen] + values[chosen + 1]) / 2)

    def _share_below_crossing(
        self, low: float, high: float, statistic: float, n_stalled: Floats
    ) -> float:
        """Guess what share of the bracket's differences lies below the crossing, by interpolation.

        The effect falls almost evenly along the sorted differences, and its standard error hardly
        changes.
        """
        at_low, at_high = self._probes[low], self._probes[high]
        nearer = min(at_low, at_high, key=lambda probe: abs(probe.excess(statistic)))
        target = statistic * nearer.spread  # the effect less ½, at the crossing
        distances = np.maximum([at_low.lead - target, target - at_high.lead], 0)
        # An end that has not moved for a while is given less weight, as in the Illinois method.
        distances = distances / 2 ** np.maximum(n_stalled - 1, 0)
        # Where leaps are safe, an end at distance 0 is next to the crossing. Elsewhere it may be
        # far from it, so the bracket is halved.
        informative = distances.any() if self._middle else distances.all()
        return float(distances[0] / distances.sum()) if informative else 0.5

    # Leaps, which bring a large sample near the crossing in a few fits

    @property
    def _row_weights(self) -> Floats:
        """The weight of a row: (group, sample, part)."""
        return weights_of_rows(self._sample.parts, self._sample.tally.sizes, self._weighting)

    @cached_property
    def _middle(self) -> tuple[float, float] | None:
        """A guess at the median, and the width of `_NEAR` differences there; None to forbid leaps.

        A heavy cluster can make the statistic cross more than once, and a shift can fall among
        differences that tie. The answer may then depend on which shifts are tried, and a leap
        would move it. Inside strata, the effect over all pairs is no guide.
        """
        sample = self._sample
        n_first, n_second = map(len, sample.numbers)
        cell_weights = self._row_weights * sample.tally.totals
        heavy = cell_weights.max(axis=-1) > _LARGEST_SHARE * cell_weights.sum(axis=-1)
        tied_values = n_first + n_second < _LEAST_DISTINCT_VALUES * len(sample.levels)
        if heavy.any() or tied_values or sample.parts.n_strata > 1:
            return None

        approximation = _ApproximateEffect(sample, self._row_weights)
        median = approximation.shift_of(0.5)
        further = approximation.shift_of(0.5 - _NEAR / (n_first * n_second))
        near = sample.differences(median, further, 2 * _NEAR)
        least_distinct = _LEAST_DISTINCT_DIFFERENCES * max(near.n_in_range, _NEAR / 2)
        if len(np.unique(near.values)) <= least_distinct:
            return None
        return median, further - median

    def _leap(self, statistic: float, last: bool) -> bool:
        """Try to narrow the bracket in a few fits, and say whether that worked.

        Among many clusters, a probe's excess changes almost as the effect over all pairs does.
        """
        if self._middle is None:
            return False
        median, near_width = self._middle
        n_first, n_second = map(len, self._sample.numbers)
        approximation = _ApproximateEffect(self._sample, self._row_weights)
        if not self._probes:
            self._probe(np.array([median]))

        for _ in range(_MOST_LEAPS):
            low, high = self._bracket(statistic, last)
            if high - low < 2 * near_width:
                return True
            # Start from the end of the bracket whose effect is nearer to the target.
            finite_ends = [end for end in (low, high) if np.isfinite(end)]
            start = min(finite_ends, key=lambda end: abs(self._probes[end].excess(statistic)))
            excess = self._probes[start].excess(statistic)
            n_differences_away = abs(excess) * n_first * n_second
            if n_differences_away > _NEAR:
                shift = approximation.shift_of(approximation.effect(start) - excess)
            else:
                stop = start + near_width if start == low else start - near_width
                shift = approximation.shift_after(start, stop, abs(excess), 2 * _NEAR)
            self._probe(np.array([shift]))
        return False


class _ApproximateEffect:
    """The effect over all pairs, found without a ranking. It only suggests shifts to try."""

    def __init__(self, sample: Shiftable, row_weights: Floats) -> None:
        """Find each group's quantiles, given the weight of a row (group, sample, part)."""
        self._sample = sample
        by_value = np.bincount(sample.levels, sample.mass * row_weights.take(sample.cells))
        by_group = np.split(by_value, [len(sample.numbers[0])])
        self._shares = [weights / weights.sum() for weights in by_group]  # of each distinct value
        n_quantiles = len(by_value) // _VALUES_PER_QUANTILE
        self._probabilities = (np.arange(n_quantiles) + 0.5) / n_quantiles
        self._quantiles = [
            np.interp(self._probabilities, shares.cumsum() - shares / 2, numbers)
            for shares, numbers in zip(self._shares, sample.numbers, strict=True)
        ]

    def effect(self, shift: float) -> float:
        """Return the effect at a shift, with its steps smoothed by interpolating the quantiles."""
        first, second = self._quantiles
        return float(np.interp(second - shift, first, self._probabilities).mean())

    def shift_of(self, effect: float) -> float:
        """Return the shift that has this smoothed effect, or the nearest that a leap may aim at."""
        goal = min(max(effect, _LOWEST_GOAL), _HIGHEST_GOAL)
        low, high = self._sample.outer_shifts()
        root = optimize.brentq(lambda shift: self.effect(shift) - goal, low, high, **_ROOT_OPTIONS)
        return float(root)

    def shift_after(self, start: float, stop: float, change: float, most: int) -> float:
        """Pass the differences from `start` toward `stop`, until the effect has changed this much.

        Return the shift midway to the next difference, or `stop` if there is none.
        """
        passed = self._sample.differences(min(start, stop), max(start, stop), most)
        weights = self._shares[0][passed.in_first] * self._shares[1][passed.in_second]
        values = passed.values
        if stop <= start:
            values, weights = values[::-1], weights[::-1]
        changes = weights.cumsum()
        steps = np.flatnonzero(np.diff(values))
        midpoints = np.append((values[steps] + values[steps + 1]) / 2, stop)
        return float(midpoints[changes[steps].searchsorted(change)])


# Cautions


def _interval_width_advice(low: float, high: float) -> Notes:
    """Explain an interval that is a single point, or is unbounded."""
    if low == high:
        return everywhere(
            1,
            "Ties make the interval of the median shift a single point, whatever the p-value. "
            'The mean shift, kind="mean", shows by how much the groups differ.',
        )
    return noted(np.isinf([high - low]), "There are too few clusters to bound the median shift.")


def _rejected_null_advice(result: Result) -> Notes:
    """Explain an interval that holds the null value, although the test rejects it."""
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
