"""`data`: names against the columns that they name."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import clusterwmw as cw

PUPS = cw.datasets.load_rat_pups().astype({"sex": str, "treatment": str})
PUPS["noise"] = np.random.default_rng(0).normal(size=len(PUPS))
FEATURES = ["noise", "weight"]


@pytest.fixture(params=[pd.DataFrame, pl.DataFrame, pa.table, dict])
def data(request):
    return request.param(PUPS.to_dict("list"))


class Pandas:
    """Reads its arguments as a user's code would."""

    def fit(self, values, groups, clusters, covariates):
        rows = pd.DataFrame({"value": np.asarray(values), "group": np.asarray(groups)})
        self.effect_ = rows.groupby("group").value.mean().diff().iloc[1]
        self.df_ = len(np.unique(clusters)) + np.shape(covariates)[1]
        return self


def test_compare(data):
    methods, covariates = [cw.RelativeEffect(), Pandas()], ["noise", "litter_size"]
    found = cw.compare("weight", "sex", "litter", methods=methods, covariates=covariates, data=data)
    columns = PUPS.weight, PUPS.sex, PUPS.litter
    assert_frame_equal(found, cw.compare(*columns, methods=methods, covariates=PUPS[covariates]))
    assert found.df["Pandas"] == 27 + 2


@pytest.mark.parametrize("names", [FEATURES, pd.Index(FEATURES), ["weight"], "weight"])
def test_screen_keeps_the_names(data, names):
    found = cw.screen(names, "sex", PUPS.litter.to_numpy(), strata="treatment", data=data)
    assert_frame_equal(found, cw.screen(PUPS[names], PUPS.sex, PUPS.litter, strata=PUPS.treatment))
    assert found.index[-1] == "weight"


@pytest.mark.parametrize("names", [FEATURES, pd.Index(FEATURES), ["weight"], "weight"])
def test_the_selector(data, names):
    selector = cw.SelectByEffect(k=1).set_output(transform="pandas")
    selected = selector.fit_transform(names, "sex", clusters="litter", data=data)
    assert selected.columns.tolist() == ["weight"]
    assert_allclose(selected.weight.astype(float), PUPS.weight)
    assert_frame_equal(selector.transform(names, data=data), selected)
    expected = cw.screen(PUPS[names], PUPS.sex, PUPS.litter)
    assert_frame_equal(selector.fit(names, "sex", "litter", data=data).results_, expected)


def test_the_selector_keeps_the_index():
    pups, selector = PUPS[::-1], cw.SelectByEffect(k=1).set_output(transform="pandas")
    selected = selector.fit_transform(FEATURES, "sex", clusters="litter", data=pups)
    assert_frame_equal(selected, pups[["weight"]])


class OwnFit(cw.SelectByEffect):
    def fit(self, X, y, clusters):
        return super().fit(X, y, clusters)

    def transform(self, X):
        return super().transform(X)


@pytest.mark.parametrize("kind", [cw.SelectByEffect, OwnFit])
def test_data_is_not_routed(kind):
    with sklearn.config_context(enable_metadata_routing=True):
        routing = kind().get_metadata_routing()
        assert (routing.fit.requests, routing.transform.requests) == ({"clusters": True}, {})
        pipeline = make_pipeline(kind(k=1), LogisticRegression())
        pipeline.fit(PUPS[FEATURES], PUPS.sex, clusters=PUPS.litter)
    assert pipeline[0].get_feature_names_out().tolist() == ["weight"]
    assert "data" not in cw.metrics.clustered_auc_scorer().get_metadata_routing().score.requests


@pytest.mark.parametrize("function", [cw.compare, cw.screen, cw.SelectByEffect(k=1).fit])
def test_mistaken_names(function):
    with pytest.raises(ValueError, match="Did you mean 'litter'"):
        function("weight", "sex", "liter", data=PUPS)
    for arguments in [
        ("weight", "sex", "litter"),
        (FEATURES, PUPS.sex, PUPS.litter),
        (PUPS[["weight"]], "sex", PUPS.litter),
        (PUPS[["weight"]], PUPS.sex, ["treatment", "litter"]),
    ]:
        with pytest.raises(ValueError, match="`data=`"):
            function(*arguments)


@pytest.mark.parametrize("function", [cw.compare, cw.screen])
@pytest.mark.parametrize("by", ["treatment", ["treatment", "litter_size"]])
def test_by_names_need_data(function, by):
    with pytest.raises(ValueError, match="`data=`"):
        function(PUPS.weight, PUPS.sex, PUPS.litter, by=by)
