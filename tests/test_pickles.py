"""Estimators that an earlier release pickled still open.

Commit 3c3bffc wrote estimators_v1.pickle, 72567c4 estimators_v2.pickle and 715b5d0
estimators_v4.pickle; estimators_v5.pickle has the same fits as the last. Their arrays and tables
are reduced to plain lists, so that the files open under every version of NumPy and pandas.
"""

import pickle
import pickletools

import numpy as np
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.base import clone

import clusterwmw as cw
from tests.helpers import ALL_GROUP_ESTIMATORS, ROOT, each, quietly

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


def our_modules_in(fit):
    texts = (text for _, text, _ in pickletools.genops(pickle.dumps(fit)) if isinstance(text, str))
    return {text for text in texts if text.startswith("clusterwmw")}


@each([*ALL_GROUP_ESTIMATORS, cw.LocationShift(), cw.LocationShift(kind="mean")])
def test_a_pickle_names_no_module_of_ours_but_the_estimators(estimator):
    data = cw.datasets.make_ignorable_clusters(nc=0, random_state=0)
    assert our_modules_in(quietly(clone(estimator).fit, *data)) == {type(estimator).__module__}


@pytest.mark.parametrize("fit", [stored[0] for stored in LATER.values()], ids=LATER)
def test_nor_does_that_of_a_fit_that_was_opened(fit):
    assert our_modules_in(fit) == {type(fit).__module__}
