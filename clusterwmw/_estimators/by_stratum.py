"""The table of a stratified fit's strata, and the test of whether they differ."""

import numpy as np
import pandas as pd
from scipy import special

from clusterwmw._data.sample import Sample
from clusterwmw._inference.advice import moderated_advice
from clusterwmw._inference.ceiling import with_ceiling
from clusterwmw._inference.pivot import moderated_pivot
from clusterwmw._inference.result import NUMBERS, Result, infer
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.effect import Pairs
from clusterwmw._statistics.reach import Comparison
from clusterwmw._statistics.strata import heterogeneity, stratum_effects
from clusterwmw._statistics.weights import Unit
from clusterwmw._wording.notes import sentences


def stratum_table(
    whole: Result, ranking: Ranking, sample: Sample, unit: Unit, pairs: Pairs
) -> tuple[pd.DataFrame, float]:
    """Return the table of `by_stratum` under the settings of the whole fit, and the p-value."""
    layout, stratified = sample.layout, stratum_effects(ranking, sample, unit, pairs)
    assert layout.strata is not None
    numbers = np.full((len(NUMBERS), len(layout.strata)), np.nan)
    numbers[0], numbers[-1] = stratified.effects, whole.null_value
    notes = np.full(len(layout.strata), "It has too few clusters for an interval.", dtype=object)
    notes[stratified.shares == 0] = "It has no pairs to compare, and is left out."
    notes[~stratified.sizes.all(axis=0)] = "It holds one group, and is left out."
    notes[stratified.n_clusters == 0] = "It has no weight, and is left out."
    settings = whole.alternative, whole.null_value, whole.confidence_level
    estimand = whole.estimand._replace(unadjusted=layout.covariates is not None)
    for strata, fit, _, samples in stratified.fits:
        pivot = moderated_pivot(fit)
        advice = moderated_advice(pivot, fit.effect.effective_clusters)
        result = infer(pivot, estimand, *settings, advice)
        own = sentences(with_ceiling(result, fit, samples, Comparison("row", pairs)).notes())
        numbers[:, strata] = result.numbers()
        notes[strata] = np.array([own.get(i, "") for i in range(len(strata))], dtype=object)
    columns = {
        **dict(zip(NUMBERS, numbers, strict=True)),
        "direction": estimand.direction(),
        "note": notes,
        "weight": stratified.shares,
        "n_rows": stratified.sizes.sum(axis=0).astype(np.int64),
        "n_clusters": stratified.n_clusters,
    }
    statistic, df1, df2 = heterogeneity(stratified, layout.n_clusters, whole.df.item())
    return pd.DataFrame(columns, layout.strata.index()), float(special.fdtrc(df1, df2, statistic))
