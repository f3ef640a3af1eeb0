"""The numbers, directions and verdicts in every estimator's sentences."""

import inspect
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import clusterwmw as cw
from tests.helpers import (
    EFFECTS,
    EVERY_ESTIMATOR,
    PAIRED,
    SIGNED,
    TESTS,
    each,
    fit_any,
    make_trial,
    quietly,
)
from tests.reading import N, assert_stated

SCALES = {
    "probability": lambda x: x,
    "cliffs_delta": lambda x: 2 * x - 1,
    "win_odds": lambda x: x / (1 - x) if x < 1 else np.inf,
}
PROBABILITIES = [*EFFECTS, *PAIRED[:2], cw.PairwiseEffects(), cw.SurvivalEffect(), cw.TrendEffect()]
RANK_TESTS = [*TESTS, cw.RosnerGlynnLeeTest(), cw.RosnerGlynnLeeTest(n_permutations=99)]
styles = pytest.mark.parametrize("style", ["paper", "plain"])
alternatives = pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])


def test_the_list_holds_every_public_estimator():
    public = {getattr(cw, name) for name in cw.__all__}
    assert {x for x in public if hasattr(x, "summary")} == set(map(type, EVERY_ESTIMATOR))


@each(EVERY_ESTIMATOR)
def test_arguments_and_errors(estimator):
    for method in (clone(estimator).report, clone(estimator).describe):
        with pytest.raises(NotFittedError, match="not fitted"):
            method()
    fit = fit_any(estimator)
    report, summary = (inspect.signature(x).parameters for x in (fit.report, fit.summary))
    assert set(report) == {"style", *summary}
    with pytest.raises(ValueError, match="`style`.*'paper', 'plain'"):
        fit.report(style="simple")
    if "scale" in summary:
        with pytest.raises(ValueError, match="`scale`"):
            fit.report(scale="odds")


@alternatives
@pytest.mark.parametrize("scale", SCALES)
@each(PROBABILITIES)
def test_an_effect_on_each_scale(estimator, scale, alternative):
    fit = fit_any(estimator, make_trial(0.3), alternative=alternative, confidence_level=0.9)
    effect, low, high = (np.ravel(x).item() for x in (fit.effect_, *fit.conf_int()))
    convert, paper = SCALES[scale], fit.report(scale=scale)
    pattern = rf"was {N} \([a-z -]*90% confidence interval {N} to {N}; (?:adjusted )?p = {N} \D+{N}"
    assert_stated(paper, pattern, *map(convert, (effect, low, high)), fit.pvalue_, convert(0.5))
    assert ("one-sided" in paper) == (alternative != "two-sided")

    span, ends = {
        "two-sided": ("{0} to {0}", (effect, low, high)),
        "greater": ("{0} or more", (effect, low)),
        "less": ("{0} or less", (effect, high)),
    }[alternative]
    plain, interval = (
        fit.report(scale=scale, style="plain"),
        r" \([a-z -]*90% confidence interval: ",
    )
    pattern = f"{N}%(?: of the time)?{interval}{span.format(N + '%')}"
    assert_stated(plain, pattern, *(100 * x for x in ends))
    if scale != "probability":
        assert_stated(plain, f"the figure is {N}{interval}{span.format(N)}", *map(convert, ends))


@pytest.mark.parametrize(("one", "other"), [("Male", "Female"), ("Female", "Male")])
def test_plain_words_count_the_pairs_that_they_name(one, other, pups):
    pairs = pups[pups.sex == one].merge(pups[pups.sex == other], how="cross")
    wins = 50 + 50 * np.sign(pairs.weight_x - pairs.weight_y)
    same = pairs.litter_x == pairs.litter_y
    event = (
        f"n observation from the {one} group is higher in weight than one from the {other} group"
    )
    for estimator, opening, words, share in [
        (cw.RelativeEffect(weighting="observation"), "A", "of another litter", wins[~same].mean()),
        (cw.CKHEffect(), "A", "whether or not they belong to the same litter", wins.mean()),
        (
            cw.RelativeEffect(pairs="within"),
            "Within the same litter, a",
            "of the same litter",
            wins[same].groupby(pairs.litter_x).mean().mean(),
        ),
    ]:
        fit = estimator.set_params(reference=other).fit("weight", "sex", "litter", data=pups)
        assert_stated(fit.report(style="plain"), f"^{opening}{event} {N}% of the time", share)
        assert words in fit.report(style="plain")


def test_the_first_sentence_says_that_a_figure_is_adjusted(pups):
    columns = {"strata": "treatment", "covariates": "litter_size", "data": pups}
    for estimator in (cw.RelativeEffect(), cw.LocationShift(kind="ratio")):
        text = estimator.fit("weight", "sex", "litter", **columns).report(style="plain")
        assert text.startswith("Within the same level of treatment and after adjustment, ")
        assert "adjusted for litter_size" in text


def test_many_ties_are_a_score_and_not_a_frequency():
    trial = make_trial(1).assign(score=lambda x: x.score > 12)
    rates = trial.groupby("arm").score.mean()
    text = fit_any(cw.RelativeEffect(), trial).report(style="plain")
    assert "of the time" not in text
    assert_stated(text, f"average score is {N}%", 50 + 50 * (rates.treated - rates.control))


def test_a_win_rate_names_the_measurements_in_their_order():
    trial = make_trial(1)
    text = fit_any(cw.PairedEffect(), trial).report(style="plain")
    pattern = f"A pair's score is higher than its before {N}% of the time"
    assert_stated(text, pattern, 100 * (trial.score > trial.before).mean())


@styles
@pytest.mark.parametrize("step", [-0.0002, 0.0002])
@pytest.mark.parametrize(("alternative", "side"), [("greater", "above"), ("less", "below")])
@each(PROBABILITIES)
def test_a_margin_is_cleared_when_the_interval_clears_it(estimator, alternative, side, step, style):
    ends = fit_any(estimator, alternative=alternative).conf_int()
    margin = round(np.ravel(ends[alternative == "less"]).item() + step, 4)
    text = fit_any(estimator, alternative=alternative, null_value=margin).report(style=style)
    verb = "show" if (step < 0) == (alternative == "greater") else "do not show"
    pattern = rf"one-sided 5% level, the data {verb} that the true \w+ is {side} the margin of {N}"
    assert_stated(text, pattern, margin * (100 if style == "plain" else 1))
    # Rounding must leave the interval's end on its side of the margin.
    (low, high), *_ = re.findall(f"interval:? {N}(?: to {N})?", text)
    end = float(low) / 100 if style == "plain" else float(low if side == "above" else high)
    assert np.sign(margin - end) == np.sign(step)


@styles
@each(EVERY_ESTIMATOR)
def test_a_large_p_is_never_no_effect(estimator, style):
    fit = fit_any(estimator)
    text = fit.report(style=style)
    assert fit.pvalue_ > 0.05
    assert not re.search("no effect|significan|(is|was|found) no diff|the data show|margin", text)
    assert ("compatible with" in text and "does not show that" in text) == (style == "plain")


@each([x for x in EVERY_ESTIMATOR if not isinstance(x, cw.InformativeSizeTest)])
def test_a_small_p_is_said_to_be_one(estimator):
    assert "hard to reconcile" in fit_any(estimator, make_trial(3)).report(style="plain")


@each([x for x in EVERY_ESTIMATOR if "alternative" in x.get_params()])
def test_a_one_sided_test_the_wrong_way_does_not_say_compatible(estimator):
    text = fit_any(estimator, make_trial(3), alternative="less").report(style="plain")
    assert "do not show" in text
    assert "does not test the opposite" in text
    assert "compatible" not in text


@pytest.mark.parametrize("reference", ["control", "treated"])
@pytest.mark.parametrize(("gain", "higher"), [(2, "treated"), (-2, "control")])
@each(RANK_TESTS)
def test_a_rank_test_names_the_higher_group(estimator, gain, higher, reference):
    trial, second = make_trial(gain), {"control": "treated", "treated": "control"}[reference]
    fit = fit_any(estimator, trial, reference=reference)
    assert f"lean higher in the {higher} group" in fit.report(style="plain")
    assert_stated(fit.report(), f"Z = {N}.* positive when {second} tends", fit.statistic_)
    assert (fit.statistic_ > 0) == (second == higher)
    sided = fit_any(estimator, trial, reference=reference, alternative="greater")
    verb = "show" if second == higher else "do not show"
    claim = f"data {verb} that the {second} group tends to lie above the {reference} group"
    assert claim in sided.report(style="plain")


@styles
@pytest.mark.parametrize(("margin", "verb"), [(-1, "show"), (1, "do not show")])
@each(SIGNED)
def test_the_signed_rank_test_has_a_margin_too(estimator, margin, verb, style):
    text = fit_any(estimator, alternative="greater", null_value=margin).report(style=style)
    assert f"data {verb} that the differences tend to lie above the margin of {margin}" in text
    lean = f"They lean {'above' if margin < 0 else 'below'} {margin}."
    assert lean in fit_any(estimator, null_value=margin).report(style="plain")


def test_several_groups(pups):
    rows = pups.weight, pups.treatment, pups.litter
    test, fit = cw.DattaSattenTest().fit(*rows), cw.PairwiseEffects().fit(*rows)
    pattern = rf"χ² = {N} on {N} degrees of freedom \(p = {N}\)"
    assert_stated(test.report(), pattern, test.statistic_, 2, test.pvalue_)
    for (first, second), row in fit.summary().iterrows():
        numbers, p = np.array([row.effect, row.ci_low, row.ci_high]), row.pvalue_adjusted
        assert p > row.pvalue
        pattern = (
            rf"P\({first} < {second}\)\D+{N} \(simultaneous 95%\D+{N} to {N}; adjusted p = {N}"
        )
        assert_stated(fit.report(), pattern, *numbers, p)
        pattern = rf"{second} against {first}, it is {N}% \(95%\D+{N}% to {N}%.*?adjusted p = {N}"
        assert_stated(fit.report(style="plain"), pattern, *100 * numbers, p)


@styles
def test_of_very_many_pairs_one_is_given_and_said_to_be_chosen(style):
    trial = make_trial(n=560).assign(arm=lambda x: x.ward % 7)
    trial["score"] += 0.7 * (trial.arm == 5) - 0.7 * (trial.arm == 2)
    fit = fit_any(cw.PairwiseEffects(), trial)
    text = fit.report(style=style)
    assert f"below 0.05 for {(fit.pvalue_adjusted_ < 0.05).sum()} of the 21 pairs" in text
    assert ("P(2 < 5)" if style == "paper" else "For arm = 5 against arm = 2") in text
    assert "smallest p-value" in text


def test_terms_and_cells(pups):
    fit = cw.FactorialEffects().fit("weight", ["treatment", "sex"], "litter", data=pups)
    paper, plain = fit.report(), fit.report(style="plain")
    for term, row in fit.anova().iterrows():
        assert_stated(paper, rf" {term}, F\({N}, {N}\) = {N}", row.df1, row.df2, row.statistic)
    assert "are compatible with no difference in weight by treatment" in plain
    assert "hard to reconcile with no difference in weight by sex" in plain
    assert_stated(plain, rf"every level of sex \(p = {N}", fit.anova().pvalue.iloc[-1])
    for (dose, sex), row in fit.summary().iterrows():
        numbers = np.array([row.effect, row.ci_low, row.ci_high])
        assert_stated(paper, rf"{N} \({N} to {N}\) for {dose}, {sex}", *numbers)
        assert_stated(plain, rf"{N}% \({N}% to {N}%\) for {dose}, {sex}", *100 * numbers)


def test_the_two_ways_of_counting(by_sex):
    fit = cw.InformativeSizeTest().fit(*by_sex)
    by_cluster, by_row = (
        cw.RelativeEffect(weighting=x).fit(*by_sex).effect_ for x in ("cluster", "observation")
    )
    pattern = rf"{N} with every cluster\D+{N} with every row\D+was {N} \(95%\D+? {N} to {N}"
    assert_stated(fit.report(), pattern, by_cluster, by_row, by_cluster - by_row, *fit.conf_int())
    pattern = rf"{N}% of the time if every litter\D+{N}% if every obs\D+{N} percentage points lower"
    expected = 100 * np.array([by_cluster, by_row, by_row - by_cluster])
    assert_stated(fit.report(style="plain"), pattern, *expected)


@pytest.mark.slow
@styles
@pytest.mark.parametrize("table", [pd.DataFrame, dict, pl.DataFrame, pa.table])
@each(EVERY_ESTIMATOR)
def test_column_names_are_used_from_any_table(estimator, table, style):
    text = fit_any(estimator, table(make_trial().to_dict("list"))).report(style=style)
    assert text == fit_any(estimator).report(style=style)
    assert ("change" if isinstance(estimator, cw.SignedRankTest) else "score") in text


@styles
@pytest.mark.parametrize("table", [dict, pl.DataFrame, pa.table])
def test_so_are_those_of_clusters_strata_and_covariates(table, style):
    columns = {"strata": "sex", "covariates": ["before"]}
    data = table(make_trial().assign(arm=lambda x: x.arm == "treated").to_dict("list"))
    for estimator in (cw.RelativeEffect(), cw.LocationShift(), cw.PairwiseEffects()):
        text = estimator.fit("score", "arm", "ward", **columns, data=data).report(style=style)
        for words in ("ward", "of sex", "adjusted for before", "arm ?= ?True"):
            assert re.search(words, text)


UGLY = {
    "all tied": lambda x: x.assign(score=1, before=1, change=0),
    "no overlap": lambda x: x.assign(score=x.score + 50 * (x.arm == "treated"), change=x.score),
    "no variance": lambda x: x.assign(score=1 + (x.arm == "treated"), before=0, change=1),
    "three clusters an arm": lambda x: x[x.ward < 6],
    "mostly zeros": lambda x: x.assign(score=x.score * (x.score > 11), before=0),
    "booleans": lambda x: x.assign(score=x.score > 10, before=x.before > 10),
    "durations": lambda x: x.assign(
        **{name: pd.to_timedelta(x[name], "min") for name in ("score", "before", "change")}
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", UGLY)
@each(EVERY_ESTIMATOR)
def test_ugly_data_give_whole_sentences_with_every_note(estimator, case):
    sided = [{"alternative": x} for x in ("greater", "less")] * hasattr(estimator, "alternative")
    data = UGLY[case](make_trial())
    if isinstance(estimator, cw.SurvivalEffect) and case in ("mostly zeros", "booleans"):
        data = data.assign(score=data.score + 1)  # as they stand, they are refused as times
    for parameters in [{}, *sided]:
        fit = fit_any(estimator, data, **parameters)
        paper, plain = fit.report(), fit.report(style="plain")
        assert not re.search(r"\bnan\b|None|  |[{}]|\.\.", f"{paper} {plain}")
        assert not re.search(r"\binf\b", plain)
        assert all(note in paper and note in plain for note in fit.summary().note)
        if np.isnan(fit.pvalue_):
            assert "no p-value" in plain
            assert "p-value" in paper


@styles
def test_omitted_and_repeated_rows_are_counted(style):
    trial = make_trial().assign(k=3, score=lambda x: x.score.mask(x.index < 4))
    fit = quietly(
        cw.DuttaDattaTest(nan_policy="omit").fit, "score", "arm", "ward", counts="k", data=trial
    )
    counts = "in 39 clusters (control: 228 in 19; treated: 240 in 20), after omitting 12 "
    assert f"468 {'rows' if style == 'paper' else 'observations'} {counts}" in fit.report(
        style=style
    )


@each([x for x in EVERY_ESTIMATOR if "alternative" in x.get_params()])
def test_a_report_belongs_to_the_fit_and_not_to_later_parameters(estimator):
    fit = fit_any(estimator)
    before = fit.report(), fit.report(style="plain")
    fit.set_params(alternative="less")
    assert (fit.report(), fit.report(style="plain")) == before
