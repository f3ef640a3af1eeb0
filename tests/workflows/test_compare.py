import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from pandas.testing import assert_frame_equal
from sklearn.base import BaseEstimator

import clusterwmw as cw
from clusterwmw._workflows import run
from tests.helpers import make_sample, read_data


class Coin(BaseEstimator):
    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, values, groups, clusters):
        self.pvalue_ = np.random.default_rng(self.random_state).random()
        return self


class Plain:
    def fit(self, values, groups, clusters):
        if len(values) < 100:
            raise ValueError("needs 100 rows")
        self.effect_, self.variance_ = 0.6, 0.04

    def conf_int(self):
        return 0.2, 0.9


class Negated(cw.ICSRelativeEffect):
    def fit(self, values, groups, clusters):
        return super().fit(-values, groups, clusters)


def test_rows_equal_separate_fits(by_sex):
    table = cw.compare(*by_sex, random_state=3)
    assert (
        " ".join(table.index)
        == "ics_z ics_t single_resample hoffman_mean hoffman_ratio datta_satten ckh_z ckh_t"
    )
    separate = pd.concat(
        m.fit(*by_sex).summary() for m in cw.paper_methods(random_state=3).values()
    )
    assert_frame_equal(table, separate.set_axis(table.index))


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_do_not_change_the_table(by_sex, backend):
    with parallel_config(backend=backend):
        parallel = cw.compare(*by_sex, random_state=np.random.default_rng(0), n_jobs=2)
    assert_frame_equal(parallel, cw.compare(*by_sex, random_state=np.random.default_rng(0)))


@pytest.mark.parametrize("methods", [None, [cw.RosnerGlynnLeeTest(), cw.RelativeEffect()]])
def test_the_data_are_ranked_once(by_sex, monkeypatch, methods):
    calls, rank = [], run.rank
    monkeypatch.setattr(run, "rank", lambda sample: calls.append(sample) or rank(sample))
    cw.compare(*by_sex, methods=methods)
    assert len(calls) == 1


def test_forms_of_methods(by_sex):
    mine = cw.HoffmanWCR(n_resamples=50)
    assert list(cw.compare(*by_sex, methods=mine, random_state=0).index) == ["HoffmanWCR"]
    assert mine.random_state is None
    assert not hasattr(mine, "effect_")
    table = cw.compare(
        *by_sex, methods=[cw.CKHEffect(), cw.BrunnerMunzel(), cw.CKHEffect(reference="Male")]
    )
    assert list(table.index) == ["CKHEffect-1", "BrunnerMunzel", "CKHEffect-2"]
    assert table.effect.iloc[0] + table.effect.iloc[2] == pytest.approx(1)


def test_a_method_keeps_its_own_seed(by_sex):
    seeded = cw.SingleResampleWCR(random_state=5)
    table = cw.compare(*by_sex, methods=seeded, random_state=0)
    assert table.pvalue.item() == seeded.fit(*by_sex).pvalue_


def test_the_users_own_estimators(by_sex):
    methods = {
        "coin": Coin(),
        "plain": Plain(),
        "negated": Negated(),
        "ours": cw.ICSRelativeEffect(),
    }
    table = cw.compare(*by_sex, methods=methods, random_state=1)
    assert table.pvalue["coin"] == np.random.default_rng(1).random()
    assert table.loc["plain", ["effect", "std_error", "ci_low", "ci_high"]].tolist() == [
        0.6,
        0.2,
        0.2,
        0.9,
    ]
    assert table.effect["negated"] == pytest.approx(1 - table.effect["ours"])
    assert cw.compare(*make_sample(0), methods=Plain()).note.item() == "needs 100 rows"


def test_param_grid(by_sex):
    grid = {"approximation": ["t", "normal"], "weighting": ["observation", "cluster"]}
    methods = [cw.CKHEffect(), cw.ICSRelativeEffect(), cw.DattaSattenTest()]
    table = cw.compare(*by_sex, methods=methods, param_grid=grid)
    assert table.index.value_counts(sort=False).tolist() == [4, 2, 1]
    for row in table.loc["CKHEffect"].itertuples():
        alone = cw.CKHEffect(approximation=row.approximation, weighting=row.weighting)
        assert row.pvalue == alone.fit(*by_sex).pvalue_


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"param_grid": {"aproximation": ["t"]}}, "aproximation"),
        ({"param_grid": {"approximation": ["z"]}}, "'t', 'normal'"),
        ({"methods": cw.CKHEffect}, "must be an estimator"),
        ({"methods": "ics_t"}, "must be an estimator"),
        ({"methods": []}, "at least one"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_settings_raise_before_the_data_are_read(arguments, message):
    with pytest.raises(ValueError, match=message):
        cw.compare(None, None, None, **arguments)


def test_bad_data_raise(pups):
    holed = pups.weight.where(pups.index > 0)
    with pytest.raises(ValueError, match="1 in values"):
        cw.compare(holed, pups.sex, pups.litter)
    assert cw.compare(holed, pups.sex, pups.litter, nan_policy="omit").pvalue.notna().all()
    with pytest.raises(ValueError, match="Too few clusters"):
        cw.compare(pups.weight, pups.sex, pups.litter % 2)
    with pytest.raises(ValueError, match="same length"):
        cw.compare(pups.weight[1:], pups.sex, pups.litter, methods=Coin())


def test_a_method_that_cannot_serve_gets_a_note(pups):
    table = cw.compare(pups.weight, pups.treatment, pups.litter)
    assert table.pvalue.dropna().index.tolist() == ["datta_satten"]
    assert table.drop("datta_satten").note.str.contains("two groups").all()


def test_degenerate_data_warn_once(pups):
    with pytest.warns(UserWarning, match="ics_z, ics_t") as record:
        table = cw.compare(
            pups.sex == "Male",
            pups.sex,
            pups.litter,
            methods=dict(list(cw.paper_methods().items())[:3]),
        )
    assert len(record) == 1
    assert table.note.str.contains("separated").all()


def test_all_of_the_teeth():
    teeth = read_data("teeth.csv")
    table = cw.compare(
        teeth.attachment_max,
        teeth.molar,
        teeth.patient,
        methods=cw.paper_methods(n_resamples=200),
        random_state=0,
    )
    assert (table.pvalue.drop("hoffman_ratio") < 1e-10).all()
    assert table.effect["hoffman_mean"] == pytest.approx(table.effect["ics_t"], abs=0.002)


class Scaled(BaseEstimator):
    def __init__(self, df=1, summary=np.mean, inner=None):
        self.df, self.summary, self.inner = df, summary, inner

    def fit(self, values, groups, clusters):
        self.pvalue_ = 1 / self.df
        return self


class Bare:
    def __init__(self, cuts):
        self.cuts, self.helper = cuts, object()

    def fit(self, values, groups, clusters):
        self.pvalue_ = 0.5


@pytest.mark.parametrize(
    ("methods", "expected"),
    [
        (
            [cw.CKHEffect(), cw.BrunnerMunzel(), cw.CKHEffect(null_value=0.4)],
            ["null_value=0.5", "", "null_value=0.4"],
        ),
        ([Scaled(), Scaled(2, np.median)], ["df=1, summary=mean", "df=2, summary=median"]),
        (
            [Scaled(inner=Coin(1)), Scaled(inner=Coin(2))],
            ["inner__random_state=1", "inner__random_state=2"],
        ),
        ([Bare(np.array([1, 2])), Bare(None)], ["cuts=[1 2]", "cuts=None"]),
    ],
)
def test_a_list_says_how_methods_of_one_class_differ(by_sex, methods, expected):
    table = cw.compare(*by_sex, methods=methods)
    assert table.pop("parameters").tolist() == expected
    assert list(table) == list(cw.compare(*by_sex, methods=dict(enumerate(methods))))


def test_a_parameter_that_is_set_for_all_is_no_difference(by_sex):
    methods = [cw.CKHEffect(), cw.CKHEffect(reference="Male", inference="logit")]
    grid = {"inference": ["score"]}
    assert "parameters" not in cw.compare(
        *by_sex, methods=methods, param_grid=grid, reference="Male"
    )
