"""With a contrast, the user's own estimator sees the user's data, in the table's direction."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import BaseEstimator

import clusterwmw as cw

RNG = np.random.default_rng(0)
N = 240
CODES, CLUSTERS = RNG.integers(3, size=N), RNG.integers(40, size=N)
X = RNG.normal(size=N) + CODES
CONTRASTS = pytest.mark.parametrize("contrast", ["rest", "reference", "all"])
LABELS = {
    "text": np.array(["a", "b", "z"])[CODES],
    "numbers": CODES,
    "categories": pd.Categorical.from_codes(CODES, ["low", "mid", "high"]),
    "our words": np.array(["all others", "b", "rest"])[CODES],
    "dates": pd.date_range("2020", periods=3)[CODES],
}


def wins(first, second):
    return np.mean(np.sign(second - first[:, np.newaxis]) + 1) / 2


class Sorting:
    def first(self, groups):
        return np.unique(np.asarray(groups))[0]

    def fit(self, values, groups, clusters):
        first = np.asarray(groups == self.first(groups))
        self.effect_ = wins(values[first], values[~first])
        return self


class ByCategory(Sorting):
    def first(self, groups):
        return pd.Categorical(groups).categories[0]


class WithAttribute(Sorting):
    def __init__(self, reference=None):
        self.reference = reference

    def first(self, groups):
        return self.reference


class WithParameter(WithAttribute, BaseEstimator):
    pass


class Subclass(cw.RelativeEffect):
    def fit(self, values, groups, clusters, **columns):
        return super().fit(values, groups, clusters, **columns)


class Wrapper(BaseEstimator):
    def __init__(self, inner):
        self.inner = inner

    def fit(self, values, groups, clusters):
        self.effect_ = self.inner.fit(values, groups, clusters).effect_
        return self


@CONTRASTS
@pytest.mark.parametrize("groups", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize(
    "make",
    [
        lambda _: Sorting(),
        lambda _: ByCategory(),
        WithAttribute,
        WithParameter,
        lambda label: Subclass(reference=label, weighting="observation"),
        lambda label: Wrapper(cw.BrunnerMunzel(reference=label)),
    ],
    ids=["sorting", "categories", "attribute", "parameter", "subclass", "nested"],
)
def test_the_effect_has_the_direction_of_the_index(contrast, groups, make):
    reference = groups[list(CODES).index(1)]
    table = cw.screen(
        X, groups, range(N), estimator=make(reference), contrast=contrast, reference=reference
    )
    expected = []
    for _, one, other in table.index:
        second = np.asarray(groups == other)
        first = ~second if contrast == "rest" else np.asarray(groups == one)
        expected.append(wins(X[first], X[second]))
    assert len(expected) == (2 if contrast == "reference" else 3)
    assert_allclose(table.effect, expected)


@CONTRASTS
@pytest.mark.parametrize("groups", LABELS.values(), ids=LABELS)
def test_a_subclass_gives_the_table_of_its_parent(contrast, groups):
    rng = np.random.default_rng(1)
    options = {
        "contrast": contrast,
        "reference": groups[list(CODES).index(2)],
        "nan_policy": "omit",
        "counts": rng.integers(3, size=N),
        "sample_weight": 50 * rng.random(N) * (CLUSTERS > 2),
        "strata": np.where(rng.random(N) < 0.05, None, rng.choice(["n", "s"], N)),
        "covariates": pd.DataFrame({"x": rng.lognormal(size=N), "y": rng.choice(list("pqr"), N)}),
    }
    own, ours = (
        cw.screen(X, groups, CLUSTERS, estimator=estimator, **options).loc[:, :"note"]
        for estimator in (Subclass(), cw.RelativeEffect())
    )
    assert_frame_equal(own, ours, rtol=1e-9)


@CONTRASTS
@pytest.mark.parametrize(
    "container", [np.array, list, tuple, pd.Series, pl.Series, pa.array, xr.DataArray]
)
def test_arguments_arrive_as_they_were_given(contrast, container):
    given = {
        "clusters": np.char.add("user ", CLUSTERS.astype(str)),
        "counts": 1 + np.arange(N) % 3,
        "sample_weight": 100.0 + np.arange(N),
        "strata": np.where(np.arange(N) % 2, "north", "south"),
        "covariates": np.exp(X),
    }
    calls = []

    class Recording:
        def fit(self, values, groups, clusters, **columns):
            calls.append((np.isin(X, values), columns | {"clusters": clusters}))
            self.effect_ = 0.5

    wrapped = {name: container(x.tolist()) for name, x in given.items()}
    table = cw.screen(X, CODES, estimator=Recording(), contrast=contrast, **wrapped)
    for (_, *pair), (rows, received) in zip(table.index, calls, strict=True):
        assert_array_equal(rows, True if contrast == "rest" else np.isin(CODES, pair))
        for name, column in given.items():
            assert type(received[name]) is type(wrapped[name])
            assert_array_equal(np.asarray(received[name]), column[rows])


def test_an_estimator_that_insists_on_its_order_gets_a_note():
    class Fixed(Sorting):
        reference = property(lambda _: 0)

    class Reversing(cw.RelativeEffect):
        def fit(self, values, groups, clusters):
            self.reference = max(groups)
            return super().fit(values, groups, clusters)

    with pytest.warns(UserWarning, match="as group 1"):
        table = cw.screen(X, CODES, CLUSTERS, estimator=Reversing(), contrast="all")
    assert table.effect.isna().all()
    assert table.note.str.contains("as group 1").all()
    with pytest.warns(UserWarning, match="cannot be set"):
        table = cw.screen(X, CODES, CLUSTERS, estimator=Fixed(), contrast="all")
    assert table.effect.isna().tolist() == [False, False, True]
