"""The moderated test of an effect, with all that needs saying about it."""

import numpy as np

from clusterwmw._inference.advice import covariate_advice, moderated_advice, unpaired_advice
from clusterwmw._inference.pivot import Pivot, moderated_pivot
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._statistics.covariates import Adjustment
from clusterwmw._statistics.effect import Pairs, unpaired_strata
from clusterwmw._statistics.moderated import Moderated
from clusterwmw._statistics.weights import Unit
from clusterwmw._wording.notes import Notes


def advised_pivot(
    fit: Moderated, adjustment: Adjustment | None, ranking: Ranking, unit: Unit, pairs: Pairs
) -> tuple[Pivot, Notes]:
    """Prepare an effect for inference, and remark on its clusters, strata and covariates."""
    pivot = moderated_pivot(fit)
    advice = moderated_advice(pivot, fit.effect.effective_clusters)
    return pivot, advice + design_advice(adjustment, ranking, unit, pairs)


def design_advice(
    adjustment: Adjustment | None, ranking: Ranking, unit: Unit, pairs: Pairs
) -> Notes:
    """Remark on the strata or clusters that are left out, and on the covariates."""
    advice: Notes = ()
    if ranking.parts.n_strata > 1:
        counts = np.broadcast_to(unpaired_strata(ranking, unit, pairs), (2, ranking.n_samples))
        advice += unpaired_advice(*counts, within=pairs == "within")
    if adjustment is not None:
        advice += covariate_advice(adjustment, ranking.n_samples)
    return advice
