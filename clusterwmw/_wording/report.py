"""A fit in sentences for a paper."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from clusterwmw._sample.design import SampleDesign
from clusterwmw._sample.layout import Layout
from clusterwmw._wording.estimand import Estimand

_COUNTING = {
    "cluster": "every {cluster} counting equally",
    "observation": "every {row} counting equally",
    "balanced": "every {cluster} counting equally in each group that it holds",
}


class Setting(NamedTuple):
    """How an estimate was made. Names are those of the user's columns, and may be None."""

    outcome_name: Any = None
    cluster_name: Any = None
    weighting: str = "cluster"
    weighted: bool = False  # whether there were sample weights
    row: str = "row"  # or "pair"
    strata_name: Any = None
    n_strata: int = 0  # those that were compared
    covariates: tuple[str, ...] = ()  # the columns that were used
    as_stored: tuple[str, str] | None = None  # by a release that kept the two phrases alone

    @classmethod
    def of(cls, layout: Layout, weighting: str, outcome_name: Any, **further: Any) -> "Setting":
        """Take from a layout what it knows."""
        assert layout.clusters is not None
        weighted = layout.weights is not None
        return cls(outcome_name, layout.clusters.name, weighting, weighted, **further)


def result_sentence(
    estimand: Estimand, setting: Setting, row: Mapping[str, Any], alternative: str, level: float
) -> str:
    """State the estimate, interval and p-value of a summary's row."""
    what, how = setting.as_stored or (_what(estimand, setting), _how(estimand, setting))
    effect, low, high = _rounded(row["effect"], row["ci_low"], row["ci_high"])
    if math.isnan(row["pvalue"]):
        return f"{what} was {effect} (no interval or p-value), {how}."
    interval = f"{100 * level:g}% confidence interval {low} to {high}"
    test = f"against {row['null_value']:g}"
    if side := {"greater": "above", "less": "below"}.get(alternative):
        interval, test = f"one-sided {interval}", f"for a value {side} {row['null_value']:g}"
    return f"{what} was {effect} ({interval}; {_pvalue(row['pvalue'], 1 - level)} {test}), {how}."


def count_sentences(
    design: SampleDesign, groups: Mapping[Any, Mapping[str, Any]], n_compared_clusters: int
) -> str:
    """Count the data, given the rows of `describe`. Paired data have no `groups` to count."""
    total = f"{design.n_rows:,} {'rows' if groups else 'pairs'} in {design.n_clusters:,} clusters"
    omitted = f", after omitting {design.n_omitted:,} with missing data" * bool(design.n_omitted)
    if not groups:
        return f"The data were {total}{omitted}."
    each = "; ".join(
        f"{name}: {x['n_rows']:,} in {x['n_clusters']:,}" for name, x in groups.items()
    )
    if (n_rows := sum(x["n_rows"] for x in groups.values())) == design.n_rows:
        return f"The data were {total} ({each}){omitted}."
    compared = f"{n_rows:,} rows in {n_compared_clusters:,} clusters"
    return f"The data were {total}{omitted}. Of these, {compared} were compared ({each})."


def _what(estimand: Estimand, setting: Setting) -> str:
    if estimand.kind in ("relative effect", "effect inside clusters"):
        # Where the rows come from is said later.
        named = f"relative effect {estimand._replace(kind='relative effect').direction()}"
    elif estimand.kind == "median shift":
        named = f"{estimand.direction('median shift (Hodges-Lehmann)')},"
    elif estimand.kind == "mean shift":
        named = f"{estimand.direction()},"
    else:
        named = f"{estimand.kind} {estimand.direction()},"
    outcome = setting.outcome_name
    return f"The {named}" if outcome is None else f"For {outcome}, the {named}"


def _how(estimand: Estimand, setting: Setting) -> str:
    cluster = "cluster" if setting.cluster_name is None else f"cluster ({setting.cluster_name})"
    counting = "with " + _COUNTING[setting.weighting].format(cluster=cluster, row=setting.row)
    counting += " before the sample weights" * setting.weighted
    sources = {
        "relative effect": "different clusters",
        "effect inside clusters": "the same cluster",
    }
    if not (source := sources.get(estimand.kind)):
        return counting
    if setting.n_strata:
        named = "" if setting.strata_name is None else f" of {setting.strata_name}"
        source += f" in the same one of {setting.n_strata:,} strata{named}"
    adjusted = f", and adjusted for {', '.join(setting.covariates)}" * bool(setting.covariates)
    return f"comparing rows of {source}, {counting}{adjusted}"


def _rounded(*numbers: float) -> list[str]:
    """Write an estimate and its interval with enough decimals to tell them apart."""
    gaps = [
        abs(end - numbers[0]) for end in numbers[1:] if math.isfinite(end) and end != numbers[0]
    ]
    if not gaps:
        return [f"{number:g}" for number in numbers]
    decimals = max(0, 2 - math.floor(math.log10(2.5 * min(gaps))))
    if all(0 <= number <= 1 for number in numbers):
        decimals = max(3, decimals - 1)
    return [f"{number:.{decimals}f}" for number in numbers]


def _pvalue(p: float, alpha: float) -> str:
    """Write a p-value with as many digits as it takes to stay on its side of `alpha`."""
    if p < 0.001 <= alpha + 1e-12:
        return "p < 0.001"
    texts = (f"{p:.{digits}g}" for digits in range(2, 18))
    alpha = round(alpha, 12)
    return f"p = {next(x for x in texts if np.sign(float(x) - alpha) == np.sign(p - alpha))}"
