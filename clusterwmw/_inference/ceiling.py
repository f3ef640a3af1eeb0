"""Say when a p-value is held up by the design, and not by the size of the effect."""

import math
from dataclasses import replace

import numpy as np

from clusterwmw._inference.distribution import pvalue
from clusterwmw._inference.result import Result
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.at_half import ceiling_share, largest_variance, sandwich_or_floor
from clusterwmw._statistics.moderated import Moderated, variance_at
from clusterwmw._statistics.reach import Comparison, largest_statistic, without_ties
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.variance import design_df
from clusterwmw._typing import Floats
from clusterwmw._wording.notes import Notes, first_of, flagged_by, noted

_AT_THE_END = 0.05  # an effect's distance from 0 or 1
_WORTH_SHOWING = 0.001  # a report prints no smaller p-value


def with_ceiling(result: Result, fit: Moderated, ranking: Ranking, how: Comparison) -> Result:
    """Add the notes on the smallest p-value to a moderated test of an effect."""
    notes = ceiling_advice(result, fit, ranking, how)
    return replace(result, advice=result.advice + notes) if notes else result


def ceiling_advice(result: Result, fit: Moderated, ranking: Ranking, how: Comparison) -> Notes:
    """Note the samples that are held at the ceiling, or whose design cannot reach the level."""
    # Covariates can make a variance as small as they like.
    unreachable = _out_of_reach(result, fit, ranking, how) if ranking.covariates is None else ()
    mean_shift = f'mean shift ({"PairedShift" if how.mirrored else "LocationShift"}(kind="mean"))'
    remedy: Notes = ()
    if unreachable:
        # With less than one degree of freedom, the mean shift is as helpless.
        helped = flagged_by(unreachable, ranking.n_samples) & (result.df >= 1)
        remedy = noted(helped, f"The {mean_shift} still sees the size of the gap.")
    if how.pairs != "within":
        return first_of(unreachable + remedy, _held_by_scale(result, fit))
    held = _held_inside(result, fit, ranking)
    as_groups = "RelativeEffect(), given the two measurements as groups"
    between = as_groups if how.mirrored else 'pairs="between"'
    others = noted(
        flagged_by(held, ranking.n_samples),
        f"Pairs between clusters ({between}) and the {mean_shift} still see the size of the gap.",
    )
    return held + unreachable + first_of(others, remedy)


def _held_by_scale(result: Result, fit: Moderated) -> Notes:
    """Note groups that are apart, and each all alike: their rows then count for nothing."""
    evidence, alpha = fit.evidence, 1 - result.confidence_level
    assert evidence is not None
    if evidence.spread.all():
        return ()
    held = (evidence.spread == 0) & (abs(evidence.effect - 0.5) == 0.5) & (result.pvalue >= alpha)
    return noted(
        held & (_pvalue(result, evidence.effect, evidence.independent, fit.skew) < alpha),
        "Each group has the same value in all its rows. At this ceiling a cluster counts as one "
        "row, so the p-value stops at {pvalue:#.2g}, though a smaller effect could give less. It "
        "takes a finer scale or more clusters to see the size of the gap.",
        pvalue=result.pvalue,
    )


def _held_inside(result: Result, fit: Moderated, ranking: Ranking) -> Notes:
    """Note effects inside clusters that V0 alone holds back."""
    evidence, alpha = fit.evidence, 1 - result.confidence_level
    assert evidence is not None
    # The share of φ that would be left without V0, the term that rises toward the ends.
    relief = ratio(sandwich_or_floor(evidence), largest_variance(evidence))
    held = (relief > 0) & (relief < 1) & (result.pvalue > min(alpha, _WORTH_SHOWING))
    if not held.any():
        return ()
    end, leverage = np.rint(evidence.effect), fit.effect.leverage
    freed = _pvalue(result, fit.effect.value, relief * fit.at_half, fit.skew)
    at_end = abs(evidence.effect - end) <= _AT_THE_END
    held &= (freed < alpha) & (at_end | (result.pvalue >= alpha))
    # At the very end there is no variance, so covariates cost no degree of freedom.
    unadjusted = replace(result, df=design_df(ranking, leverage, fit.effect.effective_clusters))
    smallest = _pvalue(unadjusted, end, ceiling_share(0.5) * (leverage**2).sum(axis=-1) / 4)
    return noted(
        held,
        "The clusters' own effects lie at or near {end:g}. At this ceiling the ranks inside "
        "clusters say no more than a sign test: the smallest p-value of {n} clusters that are all "
        "at {end:g} is {smallest:#.2g}.",
        end=end,
        n=(leverage > 0).sum(axis=-1),
        smallest=smallest,
    )


def _out_of_reach(result: Result, fit: Moderated, ranking: Ranking, how: Comparison) -> Notes:
    alpha, null, alternative = 1 - result.confidence_level, result.null_value, result.alternative
    doubtful = result.pvalue >= alpha
    if doubtful.any():
        # No bound on φ is above one over the effective clusters, which spares most fits the work.
        end = {"greater": 1, "less": 0}.get(alternative, float(null < 0.5))
        doubtful &= _pvalue(result, end, 1 / fit.effect.effective_clusters) >= alpha
    if not doubtful.any():
        return ()
    signs = how.mirrored and how.pairs == "within"  # which are tied by nature
    untied, smallest = without_ties(ranking) & (not signs), np.zeros(len(doubtful))
    for ties, samples in ((True, doubtful & ~untied), (False, doubtful & untied)):
        if samples.any():
            largest = largest_statistic(ranking, how, null, alternative, ties=ties)
            bound = pvalue(-largest if alternative == "less" else largest, result.df, alternative)
            smallest = np.where(samples, bound, smallest)
    bounds, which = np.unique(np.maximum(smallest, alpha), return_inverse=True)
    return noted(
        smallest >= alpha,
        "This design cannot reach the level of {alpha:.3g} with any values{untied}: its smallest "
        "p-value is at least {bound:#.2g}.",
        alpha=alpha,
        untied=np.where(untied, " without ties", ""),
        bound=np.array(list(map(_rounded_down, np.nan_to_num(bounds, nan=alpha))))[which],
    )


def _rounded_down(bound: float) -> float:
    step = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return math.floor(bound / step) * step


def _pvalue(
    result: Result, effect: Floats | float, at_half: Floats, skew: Floats | float = 0.0
) -> Floats:
    """Return what the test of `result` would give for other numbers."""
    spread = np.sqrt(variance_at(result.null_value, effect, at_half, skew))
    return pvalue(ratio(effect - result.null_value, spread), result.df, result.alternative)
