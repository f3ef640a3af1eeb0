"""Estimators that an earlier release pickled still open.

Commit 3c3bffc wrote estimators_v1.pickle, 72567c4 estimators_v2.pickle and 715b5d0
estimators_v4.pickle; estimators_v5.pickle has the same fits as the last, and 606fc66 wrote
estimators_v6.pickle. Their arrays and tables are reduced to plain lists, so that the files open
under every version of NumPy and pandas.
"""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.base import clone

import clusterwmw as cw
from clusterwmw._migrations import OldEstimand, _quantity
from clusterwmw._moved import MOVED
from tests.helpers import EVERY_ESTIMATOR, ROOT, each, fit_any, quietly

STORED = pickle.loads((ROOT / "tests/data/estimators_v1.pickle").read_bytes())
FORMAT_2 = pickle.loads((ROOT / "tests/data/estimators_v2.pickle").read_bytes())
LATER = {
    f"{type(stored[0]).__name__}, format {number}": stored
    for number in (4, 5)
    for stored in pickle.loads((ROOT / f"tests/data/estimators_v{number}.pickle").read_bytes())
}


@pytest.mark.parametrize(("fit", "summary", "influence"), STORED, ids=[repr(x[0]) for x in STORED])
def test_format_1(fit, summary, influence):
    for opened in (fit, pickle.loads(pickle.dumps(fit))):
        assert_frame_equal(opened.summary(), summary, rtol=1e-12)
        if influence is not None:
            assert_series_equal(opened.influence_, influence)
    assert fit.design_.cluster_sizes.sum() == 322


def test_a_parameter_added_since_takes_its_default():
    (fit,) = (fit for fit, *_ in STORED if isinstance(fit, cw.PairwiseEffects))
    assert clone(fit).get_params() == cw.PairwiseEffects(inference="score").get_params()


def test_a_later_format_is_refused():
    state = cw.RelativeEffect().__getstate__() | {"_clusterwmw_format": 99}
    with pytest.raises(ValueError, match="format 99.*Upgrade"):
        cw.RelativeEffect().__setstate__(state)


@pytest.mark.parametrize(
    ("fit", "pvalue", "intervals"), FORMAT_2, ids=[repr(x[0]) for x in FORMAT_2]
)
def test_format_2_keeps_its_numbers_at_every_level(fit, pvalue, intervals):
    for opened in (pickle.loads(pickle.dumps(fit)), fit):
        assert opened.summary().pvalue.item() == pvalue
        for level, interval in intervals.items():
            # Older SciPy finds the t quantile to about 1e-9.
            assert opened.conf_int(level) == pytest.approx(interval, rel=1e-8)


def test_a_median_shift_of_format_2_takes_todays_rule_when_refitted(pups):
    old, _, intervals = FORMAT_2[-1]
    data = pups[pups.litter <= 6]
    data = data.weight, data.sex, data.litter
    refitted = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(old)).fit(*data)))
    assert refitted.conf_int(0.9) == cw.LocationShift().fit(*data).conf_int(0.9) != intervals[0.9]


@pytest.mark.parametrize("fit", [STORED[0][0], FORMAT_2[0][0]], ids=["format 1", "format 2"])
def test_a_plan_from_an_earlier_format_says_what_it_lacks(fit):
    with pytest.warns(UserWarning, match="earlier release.*Fit it again"):
        plan = cw.simulation.plan_from_pilot(fit, effect=0.55)
    assert plan.interval.low < plan.n_clusters < plan.interval.high


@pytest.mark.parametrize(("fit", "summary", "report", "interval"), LATER.values(), ids=LATER)
def test_later_formats_keep_their_numbers_and_words(fit, summary, report, interval):
    for opened in (fit, pickle.loads(pickle.dumps(fit))):
        assert_frame_equal(opened.summary(), summary, rtol=1e-8)
        assert report is None or opened.report() == report
        for end, stored in zip(opened.conf_int(0.8), interval, strict=True):
            if isinstance(fit, cw.LocationShift):
                assert end == stored  # a duration
            else:
                assert np.ravel(end) == pytest.approx(stored, rel=1e-8)


def test_format_6_takes_the_defaults_of_the_fields_on_censoring():
    fit, interval, report = pickle.loads((ROOT / "tests/data/estimators_v6.pickle").read_bytes())
    assert fit.conf_int(0.8) == interval
    assert fit.report(style="plain") == report


def our_modules_in(fit):
    texts = (text for _, text, _ in pickletools.genops(pickle.dumps(fit)) if isinstance(text, str))
    return {text for text in texts if text.startswith("clusterwmw")}


@each(EVERY_ESTIMATOR)
def test_a_pickle_names_no_module_of_ours_but_the_estimators(estimator):
    assert our_modules_in(fit_any(estimator)) == {type(estimator).__module__}


@pytest.mark.parametrize("fit", [stored[0] for stored in LATER.values()], ids=LATER)
def test_nor_does_that_of_a_fit_that_was_opened(fit):
    assert our_modules_in(fit) == {type(fit).__module__}


@each(EVERY_ESTIMATOR)
def test_todays_format_keeps_the_reports_and_the_description(estimator):
    fit = fit_any(estimator)
    opened = pickle.loads(pickle.dumps(fit))  # before anything is described
    assert_frame_equal(opened.describe(), fit.describe(), check_exact=True)
    assert_frame_equal(opened.summary(), fit.summary(), check_exact=True)
    for style in ("paper", "plain"):
        assert opened.report(style=style) == fit.report(style=style)


@pytest.mark.parametrize("kind", ["median", "mean", "ratio"])
@pytest.mark.parametrize("pairs", ["between", "within"])
def test_an_adjusted_shift_still_finds_new_intervals(kind, pairs, pups):
    fit = cw.LocationShift(kind=kind, pairs=pairs)
    fit.fit("weight", "sex", "litter", strata="treatment", covariates=pups.index % 7, data=pups)
    opened = pickle.loads(pickle.dumps(fit))
    assert our_modules_in(fit) == {cw.LocationShift.__module__}
    assert (opened.conf_int(0.8), opened.report()) == (fit.conf_int(0.8), fit.report())


WITHOUT_REPORT = [x[0] for x in STORED] + [x[0] for x in LATER.values() if x[2] is None]


@pytest.mark.parametrize("method", ["report", "describe"])
@pytest.mark.parametrize("fit", WITHOUT_REPORT, ids=repr)
def test_what_was_never_stored_asks_for_a_new_fit(fit, method):
    for opened in (fit, pickle.loads(pickle.dumps(fit))):
        assert not hasattr(opened, method)  # as under the release that wrote it
        with pytest.raises(ValueError, match=rf"earlier release.*{method}\(\).*Fit it again"):
            getattr(opened, method)()


def test_fitting_again_is_the_remedy(by_sex):
    old = pickle.loads(pickle.dumps(STORED[0][0]))
    assert old.fit(*by_sex).report() == clone(old).fit(*by_sex).report()


@pytest.mark.parametrize("name", ["RelativeEffect", "PairedEffect", "LocationShift"])
def test_plain_words_need_format_5(name):
    with pytest.raises(ValueError, match=r'style="plain".*Fit it again'):
        LATER[f"{name}, format 4"][0].report(style="plain")
    fit, summary, *_ = LATER[f"{name}, format 5"]
    effect = summary.effect.item()
    amount = f"{effect:.0f} seconds higher" if name == "LocationShift" else f"{effect:.0%} of the"
    assert amount in fit.report(style="plain")


def test_an_earlier_median_that_ties_with_its_margin_is_not_said_to_clear_it():
    rows = np.arange(400)
    fit = cw.LocationShift(alternative="greater", null_value=1)
    quietly(fit.fit, rows % 2 * (1 + (rows % 5 == 0)), rows % 2, rows)
    # Formats 1 to 4 open with their direction as text alone.
    quantity = _quantity(
        OldEstimand(kind="as stored", groups=(fit.summary().direction.item(),)), False
    )
    phrases = "The median shift", "with every cluster counting equally"
    fit._result_ = fit._result_._replace(quantity=quantity, details={"phrases": phrases})
    assert "do not show that the median lies above it" in fit.report()


@pytest.mark.parametrize("number", [4, 5])
def test_an_earlier_shift_has_what_shifts_have_gained(number):
    fit = LATER[f"LocationShift, format {number}"][0]
    assert (fit.covariates_, fit.variance_removed_, fit.pairs) == ((), 0.0, "between")
    assert isinstance(fit.describe()["median"].iloc[0], pd.Timedelta)


@pytest.mark.parametrize("old_path", MOVED)
def test_what_has_moved_is_found_under_its_released_path(old_path):
    module, _, name = f"clusterwmw.{old_path}".rpartition(".")
    found = pickle.loads(f"c{module}\n{name}\n.".encode())  # a pickle of that name alone
    assert f"{found.__module__}.{found.__name__}" == f"clusterwmw.{MOVED[old_path]}"
