"""`data` in every estimator's `fit`: names against the columns that they name."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from pandas.testing import assert_frame_equal
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

import clusterwmw as cw


def make_visits():
    """Each patient has one arm, and each site has both."""
    rng = np.random.default_rng(0)
    patient = np.arange(48).repeat(4)
    before = rng.normal(10, size=192) + rng.normal(size=48)[patient]
    columns = {
        "before": before,
        "after": before + rng.normal(0.3 * (patient % 2), size=192),
        "arm": np.array(["control", "drug"])[patient % 2],
        "site": np.array(["north", "south"])[patient // 24],
        "number": patient % 24,
        "patient": patient,
        "age": rng.integers(20, 80, 48)[patient],
        "repeats": np.tile([1, 2, 1, 3], 48),
        "weight": rng.uniform(1, 2, 192),
        "seen": rng.random(192) < 0.8,
    }
    return pd.DataFrame(columns).assign(change=lambda x: x.after - x.before)


VISITS = make_visits()
NAMES = {
    "values": "after",
    "groups": "arm",
    "first": "before",
    "second": "after",
    "differences": "change",
    "clusters": ["site", "number"],
    "counts": "repeats",
    "sample_weight": "weight",
    "strata": "site",
    "covariates": ["before", "age"],
    "predictor": "age",
    "events": "seen",
    "predictor_events": "seen",
}
METADATA = {"clusters", "counts", "sample_weight", "strata", "covariates"}
METADATA |= {"events", "predictor_events"}
PUBLIC = [getattr(cw, name) for name in cw.__all__]
KINDS = [x for x in PUBLIC if isinstance(x, type) and issubclass(x, BaseEstimator)]
KINDS.remove(cw.SelectByEffect)  # which has its tests among the workflows
each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)


def make(kind):
    settings = {"random_state": 0, "n_resamples": 200}
    return kind(**{x: settings[x] for x in settings.keys() & kind().get_params()})


def names_for(kind):
    """Name a column for every argument of `fit`, so that a new argument cannot go untested."""
    taken = [x for x in inspect.signature(kind.fit).parameters if x not in ("self", "data")]
    names = {argument: NAMES[argument] for argument in taken}
    return names | {"groups": ["arm", "site"]} if kind is cw.FactorialEffects else names


def columns_for(names):
    return {argument: VISITS[name] for argument, name in names.items()}


def assert_same_fit(found, expected):
    # As text, since labels from Arrow keep its type. Every digit is written.
    assert found.summary().to_csv() == expected.summary().to_csv()
    assert found.describe().to_csv() == expected.describe().to_csv()
    assert found.report() == expected.report()
    assert repr(found.design_) == repr(expected.design_)


TABLES = {
    "pandas": VISITS,
    "index levels": VISITS.set_index(["site", "number", "arm", "after"]),
    "polars": pl.DataFrame(VISITS.to_dict("list")),
    "arrow": pa.table(VISITS.to_dict("list")),
    "lists": VISITS.to_dict("list"),
    "series": dict(VISITS.items()),
    "records": VISITS.to_records(index=False),
}


@pytest.mark.slow
@each_kind
@pytest.mark.parametrize("table", TABLES)
def test_names_give_the_fit_of_their_columns(kind, table):
    names = names_for(kind)
    found = make(kind).fit(**names, data=TABLES[table])
    assert_same_fit(found, make(kind).fit(**columns_for(names)))


@pytest.mark.slow
@each_kind
@pytest.mark.parametrize("table", ["pandas", "polars"])
def test_any_argument_may_be_an_array(kind, table):
    names = names_for(kind)
    expected = make(kind).fit(**columns_for(names))
    for argument in names:
        mixed = names | {argument: VISITS[names[argument]].to_numpy()}
        found = make(kind).fit(**mixed, data=TABLES[table])
        numbers = (fit.summary().select_dtypes("number").to_numpy() for fit in (found, expected))
        np.testing.assert_array_equal(*numbers)


@pytest.mark.slow
@each_kind
def test_a_misspelt_name_gets_the_nearest_and_leaves_no_fit(kind):
    names = names_for(kind)
    for argument, name in names.items():
        fit, meant = make(kind).fit(**names, data=VISITS), np.ravel(name).tolist()[0]
        with pytest.raises(ValueError, match=f"`{argument}` names .* Did you mean '{meant}'"):
            fit.fit(**names | {argument: meant.title() + "s"}, data=VISITS)
        assert not hasattr(fit, "design_")


@each_kind
def test_a_name_without_data_says_so(kind):
    names = names_for(kind)
    for argument in names:
        if (kind, argument) != (cw.BrunnerMunzel, "clusters"):  # which it never reads
            with pytest.raises(ValueError, match=f"`{argument}` .* as `data=`"):
                make(kind).fit(**columns_for(names) | {argument: names[argument]})


@pytest.mark.parametrize("table", TABLES)
def test_the_names_reach_reports_and_tables(table):
    data = TABLES[table]
    fit = cw.RelativeEffect().fit(
        "after", "arm", "patient", strata="site", covariates="age", data=data
    )
    assert fit.covariates_ == ("age",)
    assert fit.by_stratum().index.name == "site"
    assert all(name in fit.report() for name in ("site", "age"))
    assert "after" in fit.report(style="plain")
    paired = cw.PairedEffect().fit("before", "after", "patient", data=data)
    assert paired.summary().direction.item().startswith("P(before < after)")
    factorial = cw.FactorialEffects().fit("after", ["arm", "site"], "patient", data=data)
    assert factorial.summary().index.names == ["arm", "site"]


def test_a_list_of_labels_is_not_taken_for_names():
    # The labels are also the names of columns, as after a table was made long.
    labels = ["before", "after"] * 96
    found = cw.RelativeEffect().fit("change", labels, "patient", data=VISITS)
    assert_same_fit(found, cw.RelativeEffect().fit(VISITS.change, labels, VISITS.patient))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", [pd.Index, np.array, tuple])
def test_names_need_not_be_a_list(table, form):
    columns, names = ("after", "arm", "patient"), ["before", "age"]
    found = cw.RelativeEffect().fit(*columns, covariates=form(names), data=TABLES[table])
    assert_same_fit(found, cw.RelativeEffect().fit(*columns, covariates=names, data=VISITS))


def test_a_number_is_a_constant_only_if_no_column_has_that_name():
    fit = cw.PairedShift(kind="mean").fit(0, "change", "patient", data=VISITS)
    assert fit.effect_ == pytest.approx(VISITS.change.mean())
    with pytest.raises(ValueError, match=r"`first` is the number 2020.*table\[2020\]"):
        fit.fit(2020, "after", "patient", data=VISITS.rename(columns={"before": 2020}))


def test_a_series_must_have_the_index_of_the_table():
    with pytest.raises(ValueError, match="index"):
        cw.RelativeEffect().fit("after", VISITS.arm[::-1], "patient", data=VISITS)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (VISITS.rename(columns={"before": "after"}), "2 columns of that name"),
        (VISITS.to_numpy(), "table with named columns"),
        (VISITS.after, "table with named columns"),
        (TABLES["polars"].lazy(), "collect"),
        (TABLES["lists"] | {"arm": ["control", "drug"]}, "same length"),
    ],
)
def test_a_bad_table(data, message):
    with pytest.raises(ValueError, match=message):
        cw.RelativeEffect().fit("after", "arm", "patient", data=data)


@each_kind
def test_data_is_not_metadata(kind):
    with sklearn.config_context(enable_metadata_routing=True):
        requests = kind().get_metadata_routing().fit.requests
    assert set(requests) == set(names_for(kind)) & METADATA
    assert "data" not in inspect.signature(kind().set_fit_request).parameters


def without_data(kind):
    """Subclass an estimator as a user did before `fit` had `data`."""

    class Grouped(kind):
        def fit(self, values, groups, clusters, *, counts=None):
            return super().fit(values, groups, clusters, counts=counts)

    class Paired(kind):
        def fit(self, first, second, clusters, *, counts=None):
            return super().fit(first, second, clusters, counts=counts)

    class Single(kind):
        def fit(self, differences, y=None, clusters=None, *, counts=None):
            return super().fit(differences, clusters, counts=counts)

    class Censored(kind):
        def fit(self, values, groups, clusters, *, events, counts=None):
            return super().fit(values, groups, clusters, events=events, counts=counts)

    class Ordered(kind):
        def fit(self, values, predictor, clusters, *, counts=None):
            return super().fit(values, predictor, clusters, counts=counts)

    own = {"events": Censored, "predictor": Ordered, "first": Paired, "differences": Single}
    return next((own[name] for name in names_for(kind) if name in own), Grouped)


@each_kind
@pytest.mark.parametrize("routing", [True, False])
@pytest.mark.parametrize("subclass", [True, False])
def test_a_pipeline_gives_the_direct_fit(kind, routing, subclass):
    columns = columns_for(names_for(kind))
    X, y = list(columns.values())[:2]
    y = None if kind is cw.SignedRankTest else y
    metadata = {name: columns[name] for name in ("clusters", "counts", "events") if name in columns}
    expected = make(kind).fit(X, *[y] * (y is not None), **metadata)
    last = make(without_data(kind) if subclass else kind)
    with sklearn.config_context(enable_metadata_routing=routing):
        pipeline = clone(Pipeline([("same", FunctionTransformer()), ("last", last)]))
        pipeline.fit(X, y, **{"last__" * (not routing) + k: x for k, x in metadata.items()})
    assert_frame_equal(
        *(fit.summary().reset_index(drop=True) for fit in (pipeline[-1], expected)),
        check_exact=True,
    )
