"""Say when a p-value is held up by the design, and not by the size of the effect."""

import functools
import math
from dataclasses import replace

import numpy as np

from clusterwmw._inference.distribution import pvalue
from clusterwmw._inference.notes import Notes, joined, noted
from clusterwmw._inference.result import Result
from clusterwmw._placements.ranking import Ranking
from clusterwmw._statistics.at_half import ceiling_share, largest_variance, sandwich_or_floor
from clusterwmw._statistics.moderated import Moderated, variance_at
from clusterwmw._statistics.reach import Comparison, largest_statistic, without_ties
from clusterwmw._statistics.rounding import ratio
from clusterwmw._statistics.variance import design_df
from clusterwmw._typing import Floats

_AT_THE_END = 0.05  # an effect's distance from 0 or 1
_WORTH_SHOWING = 0.001  # a report prints no smaller p-value
_MEAN_SHIFT = 'mean shift (LocationShift(kind="mean"))'


def with_ceiling(result: Result, fit: Moderated, ranking: Ranking, how: Comparison) -> Result:
    """Add the notes on the smallest p-value to a moderated test of an effect."""
    notes = ceiling_advice(result, fit, ranking, how)
    return replace(result, advice=joined(result.advice, notes)) if notes else result


def ceiling_advice(result: Result, fit: Moderated, ranking: Ranking, how: Comparison) -> Notes:
    """Note the blocks that are held at the ceiling, or whose design cannot reach the level."""
    # Covariates can make a variance as small as they like.
    unreachable = _out_of_reach(result, fit, ranking, how) if ranking.covariates is None else {}
    given = ", given the two measurements as groups" if how.mirrored else ""
    # With less than one degree of freedom, the mean shift is as helpless.
    helped = np.broadcast_to(result.df >= 1, result.pvalue.shape)
    remedy = f"The {_MEAN_SHIFT} still sees the size of the gap{given}."
    remedies = {block: remedy for block in unreachable if helped[block]}
    if how.pairs != "within":
        return {**_held_by_scale(result, fit), **joined(unreachable, remedies)}
    held = _held_inside(result, fit, ranking)
    between = "RelativeEffect()" if how.mirrored else 'pairs="between"'
    others = f"Pairs between clusters ({between}) and the {_MEAN_SHIFT}"
    remedies |= dict.fromkeys(held, f"{others} still see the size of the gap{given}.")
    return joined(held, unreachable, remedies)


def _held_by_scale(result: Result, fit: Moderated) -> Notes:
    """Note groups that are apart, and each all alike: their rows then count for nothing."""
    evidence, alpha = fit.evidence, 1 - result.confidence_level
    assert evidence is not None
    held = (evidence.spread == 0) & (abs(evidence.effect - 0.5) == 0.5) & (result.pvalue >= alpha)
    if not held.any():
        return {}
    return noted(
        held & (_pvalue(result, evidence.effect, evidence.independent, fit.skew) < alpha),
        lambda i: (
            "Each group has the same value in all its rows. At this ceiling a cluster counts as "
            f"one row, so the p-value stops at {result.pvalue[i]:#.2g}, though a smaller effect "
            "could give less. It takes a finer scale or more clusters to see the size of the gap."
        ),
    )


def _held_inside(result: Result, fit: Moderated, ranking: Ranking) -> Notes:
    """Note effects inside clusters that V0 alone holds back."""
    evidence, alpha = fit.evidence, 1 - result.confidence_level
    assert evidence is not None
    # The share of φ that would be left without V0, the term that rises toward the ends.
    relief = ratio(sandwich_or_floor(evidence), largest_variance(evidence))
    held = (relief > 0) & (relief < 1) & (result.pvalue > min(alpha, _WORTH_SHOWING))
    if not held.any():
        return {}
    end, leverage = np.rint(evidence.effect), fit.effect.leverage
    freed = _pvalue(result, fit.effect.value, relief * fit.at_half, fit.skew)
    at_end = abs(evidence.effect - end) <= _AT_THE_END
    held &= (freed < alpha) & (at_end | (result.pvalue >= alpha))
    # At the very end there is no variance, so covariates cost no degree of freedom.
    unadjusted = replace(result, df=design_df(ranking, leverage, fit.effect.effective_clusters))
    smallest = _pvalue(unadjusted, end, ceiling_share(0.5) * (leverage**2).sum(axis=-1) / 4)
    n_clusters = np.broadcast_to((leverage > 0).sum(axis=-1), held.shape)
    return noted(
        held,
        lambda i: (
            f"The clusters' own effects lie at or near {end[i]:g}. At this ceiling the ranks "
            f"inside clusters say no more than a sign test: the smallest p-value of "
            f"{n_clusters[i]} clusters that are all at {end[i]:g} is {smallest[i]:#.2g}."
        ),
    )


def _out_of_reach(result: Result, fit: Moderated, ranking: Ranking, how: Comparison) -> Notes:
    alpha, null, alternative = 1 - result.confidence_level, result.null_value, result.alternative
    doubtful = result.pvalue >= alpha
    if doubtful.any():
        # No bound on φ is above one over the effective clusters, which spares most fits the work.
        end = {"greater": 1, "less": 0}.get(alternative, float(null < 0.5))
        doubtful &= _pvalue(result, end, 1 / fit.effect.effective_clusters) >= alpha
    if not doubtful.any():
        return {}
    signs = how.mirrored and how.pairs == "within"  # which are tied by nature
    untied, smallest = without_ties(ranking) & (not signs), np.zeros(len(doubtful))
    for ties, blocks in ((True, doubtful & ~untied), (False, doubtful & untied)):
        if blocks.any():
            largest = largest_statistic(ranking, how, null, alternative, ties=ties)
            bound = pvalue(-largest if alternative == "less" else largest, result.df, alternative)
            smallest = np.where(blocks, bound, smallest)
    return noted(smallest >= alpha, lambda i: _cannot_reach(alpha, untied[i], smallest[i]))


@functools.lru_cache  # a screen asks for the same text in every column
def _cannot_reach(alpha: float, untied: bool, smallest: float) -> str:
    step = 10.0 ** (math.floor(math.log10(smallest)) - 1)
    return (
        f"This design cannot reach the level of {alpha:.3g} with any values"
        f"{' without ties' if untied else ''}: its smallest p-value is at least "
        f"{math.floor(smallest / step) * step:#.2g}."
    )


def _pvalue(
    result: Result, effect: Floats | float, at_half: Floats, skew: Floats | float = 0.0
) -> Floats:
    """Return what the test of `result` would give for other numbers."""
    spread = np.sqrt(variance_at(result.null_value, effect, at_half, skew))
    return pvalue(ratio(effect - result.null_value, spread), result.df, result.alternative)
