"""Bring the state of a fit from an earlier format of pickles up to date.

Format 1, which has no mark, held each result as scalars. Format 2 holds it as arrays.
Format 3 also says which φ a median shift searches with, since it finds new intervals on demand.
Format 4 also keeps an outline of the values, for planning. An earlier fit cannot be given one.
All four kept what was estimated, and the notes, as text.
Format 5 kept them as fields. Its shifts had no strata, covariates or pairs inside clusters. Only
`RelativeEffect`, `PairedEffect` and `LocationShift` kept what `report` and `describe` need.
Format 6 lacks only the fields on censoring, which take their defaults.
Format 7 spread a fit over several private attributes, which format 8 gathers in one `Result`.

A state is first brought to format 7, in the `Old...` records below, and then converted.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from clusterwmw._estimands.estimator import fit_again
from clusterwmw._estimands.factorial_anova import CellTest
from clusterwmw._estimands.median_shift import MedianTest, ShiftSearch
from clusterwmw._estimands.pairwise import LEVERAGE_VARIANCE, PairFamily
from clusterwmw._estimands.result import Result
from clusterwmw._estimands.trend import TREND, TREND_COUNTING
from clusterwmw._inference.estimate import Hypothesis
from clusterwmw._inference.intervals import (
    FallbackTest,
    LogitTest,
    LogRatioTest,
    ScoreTest,
    Test,
    WaldTest,
)
from clusterwmw._inference.notes import Note
from clusterwmw._inference.scales import DIFFERENCE, PROBABILITY, Scale
from clusterwmw._inference.weights import RowWeighting
from clusterwmw._published.effects import METHODS
from clusterwmw._published.rank_sum_tests import DATTA_SATTEN, DUTTA_DATTA
from clusterwmw._published.resampling import SINGLE_RESAMPLE, hoffman_method
from clusterwmw._published.rosner_glynn_lee import rank_sum_method
from clusterwmw._published.signed_rank import WEIGHTED_SIGNED_RANKS
from clusterwmw._reports.findings import COUNTING, Finding, Setting, joined
from clusterwmw._reports.paper import opening, paper_name, paper_verdict, with_evidence
from clusterwmw._reports.words import (
    ALL_PAIRS,
    INSIDE_CLUSTERS,
    Method,
    Quantity,
    Words,
    words_named,
)
from clusterwmw._typing import Alternative, Floats


class OldRecord(SimpleNamespace):
    """A record of formats 1 to 7. A subclass has the defaults of fields that came later."""


class OldPivot(OldRecord):
    """A test, whose `form` told which."""

    form = "wald"
    at_half: Any = math.nan
    skew = 0.0
    degenerate = None
    limits = 0.0, 1.0


class OldCellPivot(OldPivot):
    """Now a `CellTest`."""


class OldRatioPivot(OldPivot):
    """Now a `LogRatioTest`."""


class OldShiftPivot(OldPivot):
    """Now a `MedianTest`."""


class OldSearch(OldRecord):
    """Now a `ShiftSearch`."""

    _pairs = "between"
    _regressors = None


class OldEstimand(OldRecord):
    """Now a `Quantity`, whose words its `kind` named."""

    column = None
    scale = "own"
    unadjusted = False
    n_pairs = 1
    horizon = ""


class OldSetting(OldRecord):
    """Now a `Setting`, with a part in a result's `details`."""

    outcome_name = None
    cluster_name = None
    weighting = "cluster"
    weighted = False
    strata_name = None
    n_strata = 0
    covariates = ()
    as_stored = None  # two phrases of the report, from a release that kept nothing else
    method = ""
    n_draws = 0
    alternative = "two-sided"
    margin = False
    horizon_chosen = ""
    n_events = 0


# The attributes that held tagged records in formats 5 to 7, and the records that have changed.
OLD_ATTRIBUTES = "design_", "_result_", "_effect_", "_setting_", "_family_", "_cells_"
OLD_RECORDS: dict[str, type] = {
    "cell pivot": OldCellPivot,
    "effect": OldRecord,
    "estimand": OldEstimand,
    "family": OldRecord,
    "note": OldRecord,
    "pivot": OldPivot,
    "ratio pivot": OldRatioPivot,
    "result": OldRecord,
    "setting": OldSetting,
    "shift pivot": OldShiftPivot,
    "shift search": OldSearch,
}


def migrated(kind: type, state: dict[str, Any], found: int) -> dict[str, Any]:
    """Update the state of an estimator of this class from the format `found`."""
    if "_result_" not in state:
        return state
    if found < 5:
        _text_to_fields(state, found)
    if found < 6:
        if state.get("kind") in ("median", "mean"):
            state |= {"covariates_": (), "variance_removed_": 0.0}
        if "_setting_" in state:  # ties were not counted, and the words for few are true of any
            state["_setting_"].ties = "few"
    _gather_result(kind, state)
    return state


# From formats 1 to 4, to format 5


def _text_to_fields(state: dict[str, Any], found: int) -> None:
    results = [state["_result_"]]
    if "_cells_" in state:
        results.append(state["_cells_"])
    if "_family_" in state:
        results += state["_family_"].results
    for result in {id(result): result for result in results}.values():
        if found == 1:
            _scalars_to_arrays(result)
        result.estimand = OldEstimand(kind="as stored", groups=(result.direction,))
        result.warnings, result.advice = _old_notes(result.warnings), _old_notes(result.advice)

    result = state["_result_"]
    if found == 1 and "_effect_" in state:
        effect = state["_effect_"]
        effect.influence, effect.leverage = (
            _one_sample(effect.influence),
            _one_sample(effect.leverage),
        )
    if found == 2 and isinstance(result.pivot, OldShiftPivot):
        result.pivot.search.blended = True
    if state.pop("_in_seconds_", False):
        formula = result.direction.removesuffix(", in seconds")
        result.estimand = OldEstimand(kind="as stored", groups=(formula,), scale="seconds")
    if "_estimand_" in state:
        paired = "pairs" not in state and state["kind"] in ("sign", "rank")
        phrases = state.pop("_estimand_")
        state["_setting_"] = OldSetting(row="pair" if paired else "row", as_stored=phrases)


def _scalars_to_arrays(result: OldRecord) -> None:
    result.statistic, result.pvalue, result.df = map(
        _one_sample, (result.statistic, result.pvalue, result.df)
    )
    result.warnings, result.advice = {0: result.warning}, {0: result.advice}
    pivot = result.pivot
    if pivot is not None:
        pivot.value, pivot.variance, pivot.df = map(
            _one_sample, (pivot.value, pivot.variance, pivot.df)
        )
        pivot.at_half = 0.25 / _one_sample(pivot.trials)
        pivot.limits = pivot.minimum, 1.0
        pivot.degenerate = None


def _one_sample(entry: Any) -> Floats:
    return np.array([entry], dtype=np.float64)


def _old_notes(texts: dict[int, str]) -> list[OldRecord]:
    return [
        OldRecord(blocks=[sample], template=text, details={})
        for sample, text in texts.items()
        if text
    ]


# From format 7 to format 8


def _paper_as_stored(finding: Finding, setting: Setting) -> str:
    what, how = finding.details["phrases"]
    finding = finding.as_asked()
    if finding.scale_asked != "probability":
        what = opening(setting, paper_name(finding.quantity))
    return joined(f"{what} was {with_evidence(finding)}, {how}.", paper_verdict(finding))


def _refuse_plain(finding: Finding, setting: Setting) -> str:
    raise fit_again(finding.details["class_name"], 'report(style="plain")')


def _as_stored(name: str, scale: Scale, tied: str = "") -> Words:
    """Make the words of a fit that kept its direction as text, in place of its groups."""
    return Words(
        f"{name} as stored",
        "{0}",
        scale,
        tied=tied,
        write_paper=_paper_as_stored,
        write_plain=_refuse_plain,
    )


_PROBABILITY_AS_STORED = _as_stored("probability", PROBABILITY)
_DIFFERENCE_AS_STORED = _as_stored("difference", DIFFERENCE)
_MEDIAN_AS_STORED = _as_stored("median", DIFFERENCE, tied="differences")
_OLD_WEIGHTINGS: dict[str, RowWeighting] = {"row": "observation", "cell": "balanced"}
_OLD_COUNTING = COUNTING | {"balanced trend": TREND_COUNTING["balanced"], "": ""}
_OLD_METHODS = METHODS | {
    "pairwise leverage": LEVERAGE_VARIANCE,
    "single resample": SINGLE_RESAMPLE,
    "factorial": ALL_PAIRS,
    "datta_satten": DATTA_SATTEN,
    "dutta_datta": DUTTA_DATTA,
    "rosner_glynn_lee 2003": rank_sum_method(2003),
    "rosner_glynn_lee 2006": rank_sum_method(2006),
    "rosner_glynn_lee": WEIGHTED_SIGNED_RANKS,
}


def _gather_result(kind: type, state: dict[str, Any]) -> None:
    """Replace the private attributes of a fit by one `Result`."""
    result = _result(state["_result_"], probability="cliffs_delta_" in state)
    details = {}
    for name in ("outline", "strata", "curves", "terms"):
        if (kept := state.pop(f"_{name}_", None)) is not None:
            details[name] = kept
    if "_cells_" in state:
        details["cells"] = _result(state.pop("_cells_"), probability=True)
    if "_family_" in state:
        family = state.pop("_family_")
        pairs = [_result(pair, probability=True) for pair in family.results]
        details["family"] = PairFamily(
            family.pairs, pairs, family.adjusted_pvalues, family.covariance, family.maximum
        )
    if "cluster_effect_" in state:
        details["effects"] = state["cluster_effect_"], state["observation_effect_"]
    if "_effect_" in state:
        effect = state.pop("_effect_")
        result = result._replace(influence=effect.influence, leverage=effect.leverage)
    if "_setting_" in state:
        old = state.pop("_setting_")
        result = result._replace(setting=_setting(old, result, state))
        details |= {
            "margin": old.margin,
            "horizon_chosen": old.horizon_chosen,
            "n_events": old.n_events,
        }
        if old.as_stored:
            details |= {"phrases": old.as_stored, "class_name": kind.__name__}
        if result.test is None and "family" not in details:  # a rank test kept these in its setting
            details["n_permutations"] = old.n_draws
            result = result._replace(hypothesis=Hypothesis(old.alternative))
    state["_result_"] = result._replace(details=details)


def _result(old: OldRecord, *, probability: bool) -> Result:
    level = old.confidence_level
    return Result(
        _quantity(old.estimand, probability),
        Hypothesis(old.alternative, old.null_value, 0.95 if math.isnan(level) else level),
        old.statistic,
        old.pvalue,
        old.df,
        tuple(Note(note.blocks, note.template, note.details) for note in old.warnings),
        tuple(Note(note.blocks, note.template, note.details) for note in old.advice),
        None if old.pivot is None else _test(old.pivot, old.alternative),
    )


def _quantity(old: OldEstimand, probability: bool) -> Quantity:
    name = old.kind.removesuffix(" inside clusters")
    if name != "as stored":
        words = words_named("relative effect" if name == "effect" else name)
    elif probability:
        words = _PROBABILITY_AS_STORED
    else:
        words = _MEDIAN_AS_STORED if old.groups[0].startswith("median") else _DIFFERENCE_AS_STORED
    return Quantity(
        words,
        old.groups,
        old.column,
        within=name != old.kind,
        time_unit="seconds" if old.scale == "seconds" else "",
        horizon=old.horizon,
        unadjusted=old.unadjusted,
        n_pairs=old.n_pairs,
    )


def _test(old: OldPivot, alternative: Alternative) -> Test:
    numbers = old.value, old.variance, old.df, alternative
    if isinstance(old, OldCellPivot):
        return CellTest(*numbers, _test(old.stretched, alternative), limits=old.limits)
    if isinstance(old, OldRatioPivot):
        return LogRatioTest(*numbers, old.skew, limits=old.limits)
    if isinstance(old, OldShiftPivot):
        return MedianTest(*numbers, _search(old.search), limits=old.limits)
    score = ScoreTest(*numbers, old.at_half, old.skew, limits=old.limits)
    by_form = {
        "score": score,
        "wald": WaldTest(*numbers, old.skew, limits=old.limits),
        "logit": LogitTest(*numbers, limits=old.limits),
    }
    if old.degenerate is None:
        return by_form[old.form]
    return FallbackTest(*numbers, by_form[old.form], score, old.degenerate, limits=old.limits)


def _search(old: Any) -> ShiftSearch:
    weighting = _OLD_WEIGHTINGS.get(old._unit, "cluster")
    search = ShiftSearch(old._sample, weighting, old._pairs, old._regressors)
    # The shifts that it has tried can decide where a later search ends.
    vars(search).update(blended=old.blended, _probes=old._probes, _found=old._found)
    return search


def _setting(old: OldSetting, result: Result, state: dict[str, Any]) -> Setting:
    description, quantity = state.pop("_description_"), result.quantity
    if "_n_compared_" in state:
        n_compared = state.pop("_n_compared_")
    elif len(description) == 1:
        n_compared = next(iter(description.values()))["n_clusters"]
    elif result.leverage is not None:
        n_compared = np.count_nonzero(result.leverage)
    else:
        n_compared = state["design_"].n_clusters
    return Setting(
        state["design_"],
        description,
        int(n_compared),
        outcome_name=old.outcome_name,
        cluster_name=old.cluster_name,
        counting=_OLD_COUNTING[old.weighting],
        weighted=old.weighted,
        method=_method(old, quantity),
        row=old.row,
        group_prefix=f"{quantity.groups[0]} " if quantity.words is TREND else "",
        strata_name=old.strata_name,
        n_strata=old.n_strata,
        covariates=old.covariates,
        ties=old.ties,
    )


def _method(old: OldSetting, quantity: Quantity) -> Method:
    if old.method.startswith("hoffman "):
        return hoffman_method(old.method.removeprefix("hoffman "), old.n_draws)
    if old.method:
        return _OLD_METHODS[old.method]
    return INSIDE_CLUSTERS if quantity.within else quantity.words.method
