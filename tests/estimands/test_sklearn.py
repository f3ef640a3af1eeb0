import pickle
import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks, estimator_html_repr

import clusterwmw as cw
from tests.helpers import ALL_GROUP_ESTIMATORS, EFFECTS, each, make_sample, numbers

SAMPLE = make_sample(0, kinds=(12, 12, 0))

# The rest of scikit-learn's suite calls fit(X, y), which cannot pass clusters.
CHECKS_WITHOUT_FIT = [
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_estimator_tags_renamed",
    "check_valid_tag_types",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_get_params_invariance",
    "check_set_params",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_mixin_order",
]


@each(
    [
        *ALL_GROUP_ESTIMATORS,
        cw.SignedRankTest(),
        cw.SelectByEffect(),
        cw.PairedEffect(),
        cw.PairedShift(),
        cw.LocationShift(),
        cw.FactorialEffects(),
        cw.SurvivalEffect(),
        cw.TrendEffect(),
    ]
)
@pytest.mark.parametrize("check", CHECKS_WITHOUT_FIT)
def test_estimator_checks(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, clone(estimator))


@each(ALL_GROUP_ESTIMATORS)
def test_clone_pickle_and_repr(estimator):
    fit = clone(estimator)
    assert fit.fit(*SAMPLE) is fit
    assert clone(fit).get_params() == estimator.get_params()
    assert not hasattr(clone(fit), "pvalue_")
    assert pickle.loads(pickle.dumps(fit)).summary().equals(fit.summary())
    assert type(fit).__name__ in estimator_html_repr(fit)
    with pytest.raises(TypeError):
        type(fit)("positional")


@each(ALL_GROUP_ESTIMATORS)
def test_not_fitted(estimator):
    with pytest.raises(NotFittedError):
        clone(estimator).summary()


@each(EFFECTS)
def test_interval_belongs_to_the_fit(estimator):
    fit = clone(estimator)
    with pytest.raises(NotFittedError):
        fit.conf_int()
    interval = fit.fit(*SAMPLE).conf_int()
    assert fit.set_params(alternative="less", confidence_level=0.5).conf_int() == interval
    with pytest.raises(ValueError, match="confidence_level.*95"):
        fit.conf_int(95)


@each(ALL_GROUP_ESTIMATORS)
def test_failed_fit_leaves_nothing_behind(estimator):
    def fitted_attributes():
        return [name for name in vars(fit) if name.endswith("_")]

    fit = clone(estimator).fit(*SAMPLE)
    with pytest.raises(ValueError, match="same length"):
        fit.fit(SAMPLE[0][1:], *SAMPLE[1:])
    assert not fitted_attributes()
    with pytest.raises(ValueError, match="nan_policy"):
        fit.fit(*SAMPLE).set_params(nan_policy="drop").fit(*SAMPLE)
    assert not fitted_attributes()
    fit.set_params(nan_policy="raise").fit(*SAMPLE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning):
            fit.fit(0 * SAMPLE[0], *SAMPLE[1:])
    assert not fitted_attributes()


@pytest.mark.slow
def test_parameter_grid_in_joblib_workers():
    grid = ParameterGrid(
        {"approximation": ["t", "normal"], "weighting": ["observation", "cluster"]}
    )
    fits = joblib.Parallel(n_jobs=2)(joblib.delayed(cw.CKHEffect(**p).fit)(*SAMPLE) for p in grid)
    assert [fit.pvalue_ for fit in fits] == [cw.CKHEffect(**p).fit(*SAMPLE).pvalue_ for p in grid]
    assert len({fit.pvalue_ for fit in fits}) == 4


@each(ALL_GROUP_ESTIMATORS)
@pytest.mark.parametrize("routing", [True, False])
def test_last_step_of_a_pipeline(estimator, routing):
    values, groups, clusters = SAMPLE
    pipeline = Pipeline([("scale", StandardScaler()), ("test", clone(estimator))])
    with config_context(enable_metadata_routing=routing):
        pipeline.fit(
            values[:, np.newaxis], groups, **{"clusters" if routing else "test__clusters": clusters}
        )
    assert_array_equal(numbers(pipeline[-1]), numbers(estimator.fit(*SAMPLE)))


@each(ALL_GROUP_ESTIMATORS)
def test_values_and_groups_are_not_metadata(estimator):
    requests = estimator.get_metadata_routing().fit.requests
    assert requests["clusters"] is True
    assert not {"values", "groups"} & set(requests)


@pytest.mark.parametrize("routing", [True, False])
def test_signed_rank_as_the_last_step(routing):
    values, groups, clusters = SAMPLE
    pipeline = Pipeline([("scale", StandardScaler()), ("test", cw.SignedRankTest())])
    given = {"clusters" if routing else "test__clusters": clusters}
    with config_context(enable_metadata_routing=routing):
        pipeline.fit(values[:, np.newaxis], **given)
        assert (
            pipeline[-1].pvalue_
            == cw.SignedRankTest().fit(values - values.mean(), clusters).pvalue_
        )
        with pytest.raises(ValueError, match="no `y`"):
            pipeline.fit(values[:, np.newaxis], groups, **given)
