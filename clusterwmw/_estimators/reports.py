"""Gather what a fit has stored, for `_wording` to make a report of."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from clusterwmw._estimators.availability import fit_again
from clusterwmw._estimators.factors import list_terms
from clusterwmw._inference.result import Result
from clusterwmw._inference.scales import rescale, rescale_row
from clusterwmw._typing import Scale
from clusterwmw._wording.factorial import Term, paper_factorial, plain_factorial
from clusterwmw._wording.names import plain_row
from clusterwmw._wording.pairwise import pair_name, paper_pairs, plain_pairs
from clusterwmw._wording.paper import paper_estimate, paper_size_test
from clusterwmw._wording.plain import plain_probability
from clusterwmw._wording.plain_shifts import plain_shift, plain_size_test
from clusterwmw._wording.rank_tests import paper_test, plain_test
from clusterwmw._wording.report import (
    Finding,
    Setting,
    cautions,
    count_sentences,
    joined,
    spelled_cell,
)
from clusterwmw._wording.survival import survival_report
from clusterwmw._wording.trend import paper_trend, plain_trend

Style = Literal["paper", "plain"]
_USUAL_LEVEL = 0.95  # at which a test without an interval is judged
_COMMON = 0.25  # the share of a value that makes ties many


def single_report(fit: Any, scale: Scale, style: Style) -> str:
    """Report one estimate, or one test."""
    result, setting, plain = fit._fitted(), _setting(fit), style == "plain"
    kind, row, probability = result.estimand.kind, result.row(), hasattr(fit, "cliffs_delta_")
    if plain and setting.as_stored:
        raise fit_again(fit, 'report(style="plain")')
    neutral = 0.5 if probability else float(result.estimand.is_ratio)
    finding, scaled = (_finding(result, row, neutral, x) for x in ("probability", scale))
    if result.pivot is None:
        test = finding._replace(alternative=setting.alternative, level=_USUAL_LEVEL)
        stated = (plain_test if plain else paper_test)(test, setting)
    elif result.estimand.horizon:
        stated = survival_report(finding, scaled, setting, fit._description_, plain=plain)
    elif kind == "trend":
        somers = _finding(result, row, neutral, "cliffs_delta")
        stated = (
            plain_trend(finding, setting, scaled) if plain else paper_trend(scaled, somers, setting)
        )
    elif kind == "size difference":
        effects = fit.cluster_effect_, fit.observation_effect_
        stated = (plain_size_test if plain else paper_size_test)(finding, setting, effects)
    elif not plain:
        stated = paper_estimate(scaled, setting)
    elif probability:
        stated = plain_probability(finding, setting, scaled)
    else:
        stated = plain_shift(finding, setting)
    return joined(stated, _counts(fit, setting, style), cautions([("", finding.note)]))


def pairwise_report(fit: Any, scale: Scale, style: Style) -> str:
    """Report the pairs of `PairwiseEffects`, by their adjusted p-values."""
    table = fit.summary()
    rows, setting = table.assign(pvalue=table.pvalue_adjusted).to_dict("records"), _setting(fit)
    pairs = list(zip(fit._family_.results, rows, strict=True))
    findings, scaled = (
        [_finding(result, row, 0.5, x)._replace(adjusted=True) for result, row in pairs]
        for x in ("probability", scale)
    )
    plain = style == "plain"
    stated = plain_pairs(findings, setting, scaled) if plain else paper_pairs(scaled, setting)
    notes = cautions((pair_name(finding), finding.note) for finding in findings)
    return joined(stated, _counts(fit, setting, style), notes)


def factorial_report(fit: Any, style: Style) -> str:
    """Report the terms and cells of `FactorialEffects`."""
    table, setting, names = fit.summary(), _setting(fit), fit.effect_.index.names
    cells = [
        (spelled_cell(label), _finding(fit._cells_, row, 0.5))
        for label, row in zip(table.index, table.to_dict("records"), strict=True)
    ]
    terms, blank = [], cells[0][1]._replace(effect=math.nan)
    for (name, row), factors in zip(fit._terms_.items(), list_terms(len(names)), strict=True):
        test = blank._replace(df=row["df2"], **{x: row[x] for x in ("statistic", "pvalue", "note")})
        terms.append(Term(name, [names[i] for i in factors], row["df1"], test))
    stated = (plain_factorial if style == "plain" else paper_factorial)(terms, cells, setting)
    notes = [(x.name, x.test.note) for x in terms] + [(name, x.note) for name, x in cells]
    return joined(stated, _counts(fit, setting, style), cautions(notes))


def _finding(
    result: Result, row: Mapping[str, Any], neutral: float, scale: Scale = "probability"
) -> Finding:
    estimand, pivot, form = result.estimand, result.pivot, ""
    if scale != "probability":
        row, estimand = rescale_row(row, estimand, scale), estimand._replace(scale=scale)
    if pivot is not None and not math.isnan(row["pvalue"]):
        form = "score" if pivot.degenerate is not None and pivot.degenerate.any() else pivot.form
    names = "effect", "ci_low", "ci_high", "statistic", "df", "pvalue", "null_value"
    effect, low, high, statistic, df, pvalue, null_value = (float(row[name]) for name in names)
    return Finding(
        estimand,
        *(effect, low, high, statistic, df, pvalue, null_value, rescale(neutral, scale)),
        *(result.alternative, result.confidence_level, row["note"], form),
    )


def _setting(fit: Any) -> Setting:
    """Return the setting, with its ties settled."""
    setting: Setting = fit._setting_
    if setting.ties == "some" and any(map(_has_common_value, fit._description_.values())):
        setting = setting._replace(ties="many")
    return setting


def _has_common_value(group: Mapping[str, Any]) -> bool:
    return bool(group["median"] in (group["q1"], group["q3"]) or group["nonzero"] <= 1 - _COMMON)


def _counts(fit: Any, setting: Setting, style: Style) -> str:
    groups = {} if setting.row == "pair" else fit._description_
    if hasattr(fit, "_n_compared_"):
        compared = fit._n_compared_
    elif len(groups) == 1:
        compared = next(iter(groups.values()))["n_clusters"]
    elif hasattr(fit, "_effect_"):
        compared = np.count_nonzero(fit._effect_.leverage)
    else:
        compared = fit.design_.n_clusters
    if (estimand := fit._result_.estimand).kind == "trend":  # a bare dose would pass for a count
        groups = {f"{estimand.groups[0]} {label}": x for label, x in groups.items()}
    row = plain_row(setting) if style == "plain" else setting.row
    return count_sentences(fit.design_, groups, int(compared), f"{row}s")
