"""The sentences of shifts and ratios, against SciPy's t tests and plain arithmetic."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import clusterwmw as cw
from clusterwmw._reports.number_format import in_order, percentages
from tests.helpers import SHIFTS, each, fit_any, make_trial, quietly
from tests.reading import N, assert_stated

styles = pytest.mark.parametrize("style", ["paper", "plain"])
alternatives = pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
gains = pytest.mark.parametrize("gain", [-2, 0, 2])


def worded(number, unit=""):
    return f"{N}{unit} {'higher' if number > 0 else 'lower'}"


def assert_plain_interval(text, low, high, unit=""):
    """A one-sided interval is "at least" its end if it lies wholly on one side of zero."""
    if np.isfinite([low, high]).all():
        span, ends = f"{worded(low, unit)} to {worded(high, unit)}", (low, high)
    else:
        end = low if np.isfinite(low) else high
        span, ends = f"at {'least' if low * high > 0 else 'most'} {worded(end, unit)}", (end,)
    assert_stated(text, rf"interval: {span}\)", *np.abs(ends))


@gains
@alternatives
@pytest.mark.parametrize("design", ["paired", "within"])
def test_a_mean_shift_states_the_paired_t_test(design, alternative, gain):
    trial = make_trial(gain)
    means = trial.groupby("ward")[["score", "before"]].mean()
    test = stats.ttest_rel(means.score, means.before, alternative=alternative)
    effect, ends = trial.change.mean(), test.confidence_interval()
    if design == "paired":
        fit = fit_any(cw.PairedShift(kind="mean"), trial, alternative=alternative)
        stated = f"^Within a pair, score is on average {worded(effect)} than before"
    else:
        long = trial.melt("ward", ["before", "score"], "time", "y")
        fit = cw.LocationShift(kind="mean", pairs="within", alternative=alternative)
        fit.fit("y", "time", "ward", data=long)
        stated = f"^Within the same ward, the average of y is {worded(effect)} in the score group"
    assert_stated(
        fit.report(), rf"score − before, was {N} \(.*?interval {N} to {N};", effect, *ends
    )
    assert_stated(fit.report(style="plain"), stated, abs(effect))
    assert_plain_interval(fit.report(style="plain"), *ends)
    if test.pvalue >= 0.001:
        assert_stated(fit.report(style="plain"), f"p = {N}", test.pvalue)


@styles
@pytest.mark.parametrize("margin", [9.5, 9.9, 10.1, 10.5])
@pytest.mark.parametrize(("alternative", "side"), [("greater", "above"), ("less", "below")])
def test_one_sample_against_a_margin(alternative, side, margin, style):
    trial = make_trial()
    test = stats.ttest_1samp(trial.groupby("ward").score.mean(), margin, alternative=alternative)
    fit = cw.PairedShift(kind="mean", alternative=alternative, null_value=margin)
    text = fit.fit(0, "score", "ward", data=trial).report(style=style)
    assert_stated(text, f"of score (?:was|is) {N}", trial.score.mean())
    verb = "show" if test.pvalue < 0.05 else "do not show"
    assert re.search(rf"data {verb} that the true \w+ is {side} the margin of {margin}", text)
    assert "no difference" not in text


@gains
@alternatives
@pytest.mark.parametrize(("first", "second"), [("control", "treated"), ("treated", "control")])
def test_a_ratio_is_a_lift_over_the_reference(first, second, alternative, gain):
    trial = make_trial(gain)
    means = trial.groupby("arm").score.mean()
    fit = fit_any(cw.LocationShift(kind="ratio"), trial, reference=first, alternative=alternative)
    ratio, paper, plain = means[second] / means[first], fit.report(), fit.report(style="plain")
    lift, low, high = (100 * (x - 1) for x in (ratio, *fit.conf_int()))
    pattern = rf"{second} / {first}, was {N} .*?interval {N} to {N};.*? 1\), a lift of {N}%"
    assert_stated(paper, pattern, ratio, *fit.conf_int(), lift)
    span, ends = {
        "two-sided": (f"{N}% to {N}%", (low, high)),
        "greater": (f"{N}% or more", (low,)),
        "less": (f"{N}% or less", (high,)),
    }[alternative]
    assert_stated(paper, rf"% \({span}\)", *ends)
    pattern = f"is {worded(lift, '%')} in the {second} group than in the {first} group"
    assert_stated(plain, pattern, abs(lift))
    assert_plain_interval(plain, -np.inf if alternative == "less" else low, high, "%")
    assert "margin" not in paper + plain


@styles
@pytest.mark.parametrize(("margin", "lift", "verb"), [(0.9, "-10%", "show"), (1.07, "+7%", "do")])
def test_a_ratios_margin_is_a_lift_too(margin, lift, verb, style):
    fit = fit_any(cw.LocationShift(kind="ratio"), alternative="greater", null_value=margin)
    words = f"{margin} (a lift of {lift})" if style == "paper" else lift
    assert f"the data {verb} " in fit.report(style=style)
    assert f"is above the margin of {words}" in fit.report(style=style)


@gains
@alternatives
@pytest.mark.parametrize("timed", [False, True])
def test_a_median_shift_is_the_median_of_the_differences(timed, alternative, gain):
    trial = make_trial(gain)
    control, treated = (x.to_numpy() for _, x in trial.groupby("arm").score)
    effect, unit = np.median(treated[:, None] - control) * 60**timed, " seconds" * timed
    trial["score"] = pd.to_timedelta(trial.score, "min") if timed else trial.score
    fit = fit_any(cw.LocationShift(), trial, alternative=alternative)
    assert_stated(fit.report(), f"treated − control{', in seconds' * timed}, was {N}", effect)
    pattern = (
        f"treated group is typically {worded(effect, unit)} in score than one from the control"
    )
    assert_stated(fit.report(style="plain"), pattern, abs(effect))
    row = fit.summary().iloc[0]
    assert_plain_interval(fit.report(style="plain"), row.ci_low, row.ci_high, unit)


@styles
@pytest.mark.parametrize(
    ("sign", "alternative", "side"), [(1, "greater", "above"), (-1, "less", "below")]
)
def test_a_median_that_ties_with_its_margin_is_not_said_to_clear_it(sign, alternative, side, style):
    rows = np.arange(400)
    values = sign * (rows % 2) * (rows % 5 == 0) - 3 * (rows % 2)  # four in five differ by −3
    fit = cw.LocationShift(alternative=alternative, null_value=-3)
    quietly(fit.fit, values, rows % 2, rows)
    assert (fit.effect_, fit.pvalue_ < 0.001) == (-3, True)
    text = fit.report(style=style)
    assert f"more differences lie {side} the margin of -3 than" in text
    assert f"do not show that the median lies {side} it" in text
    assert "show that the true" not in text


@pytest.mark.parametrize("paired", [False, True])
def test_a_median_of_zero_is_an_estimate_and_not_no_effect(paired):
    rows = np.arange(400)
    spent = (rows % 2) * (rows % 5 == 0) * rows
    estimator, first = (cw.PairedShift(), 0 * rows) if paired else (cw.LocationShift(), None)
    fit = estimator.fit(*((first, spent) if paired else (spent, rows % 2)), rows)
    text = fit.report(style="plain")
    assert re.match(r"The estimate of the typical difference \(.*?\) is 0 \(", text)
    assert "differences lie above 0 than below it (p < 0.001)" in text
    assert "no difference" not in text


def test_an_interval_without_limits():
    fit = quietly(cw.LocationShift().fit, range(6), list("aaabbb"), range(6))
    assert "interval -inf to inf" in fit.report()
    assert "(the 95% confidence interval has no limits)" in fit.report(style="plain")


@styles
@each(SHIFTS[1:])
def test_without_a_pvalue_no_margin_is_cleared(estimator, style):
    trial = make_trial().assign(score=lambda x: 1 + 9 * (x.arm == "treated"))
    text = fit_any(estimator, trial, alternative="greater", null_value=2).report(style=style)
    assert re.search("p-value,( so)? the data do not show that .* above the margin", text)


def test_a_long_null_value_keeps_its_digits():
    assert "against 1234567.5)" in fit_any(SHIFTS[1], null_value=1234567.5).report()


def test_a_constant_first_measurement_is_not_called_a_column():
    trial = make_trial()
    fit = cw.PairedShift(kind="mean").fit(9, "score", "ward", data=trial)
    pattern = rf"score is on average {N} higher than the first value \(9\)"
    assert_stated(fit.report(style="plain"), pattern, trial.score.mean() - 9)


@given(st.lists(st.integers(0, 10**6).map(lambda x: x / 10**6), min_size=3, max_size=3))
def test_rounding_keeps_every_order(shares):
    def order(numbers):
        return np.sign(np.subtract.outer(*[[*numbers, 0, 0.5, 1]] * 2).round(12)).tolist()

    assert order([float(x[:-1]) / 100 for x in percentages(shares)]) == order(shares)
    assert order(map(float, in_order(shares, (0, 0.5, 1), 1))) == order(shares)
