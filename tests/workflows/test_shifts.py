"""Shifts and ratios in the workflows, against single fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import clusterwmw as cw
from clusterwmw._workflows.run import PreparedMethod
from tests.helpers import quietly

NUMBERS = ["effect", "std_error", "df", "statistic", "pvalue", "ci_low", "ci_high", "null_value"]
RNG = np.random.default_rng(0)
DONOR = np.arange(30).repeat(8)
ARM = np.array(["a", "b"])[(np.arange(240) % 2) * (DONOR > 2)]
SITE, BEFORE = DONOR % 3, RNG.gamma(2, size=240)
ADJUSTMENTS = [
    ("between", {}),
    ("between", {"strata": SITE}),
    ("between", {"covariates": BEFORE, "sample_weight": RNG.uniform(1, 2, 240)}),
    ("between", {"strata": SITE, "covariates": BEFORE, "counts": RNG.integers(1, 4, 240)}),
    ("within", {}),
    ("within", {"covariates": BEFORE}),
]


def make_outcomes():
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.poisson(BEFORE[:, np.newaxis], (240, 4)) * 1.0).add_prefix("count")
    return X.assign(
        never_in_b=X.count0 * (ARM == "a"),
        zero=0.0,
        negative=-X.count1,
        # Its rows add up to more than zero, but the clusters' means do not.
        negative_by_cluster=np.where(DONOR < 3, 3.0, -0.5) + rng.normal(0, 0.01, 240),
        infinite=X.count2.mask(X.index == 100, np.inf),
        gaps=X.count3.mask((DONOR == 7) | (X.index % 11 == 0)),
        constant=2.0,
    )


def single_row(method, *arguments, **keywords):
    try:
        return quietly(method.fit, *arguments, **keywords).summary().iloc[0]
    except ValueError as error:
        return pd.Series(dict.fromkeys(NUMBERS, np.nan) | {"direction": "", "note": str(error)})


def assert_same_row(found, expected):
    assert_allclose(*(row[NUMBERS].astype(float) for row in (found, expected)), rtol=1e-9)
    assert (found.direction, found.note) == (expected.direction, expected.note)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["median", "mean", "ratio"])
@pytest.mark.parametrize(("pairs", "keywords"), ADJUSTMENTS)
def test_a_row_is_the_single_fit(kind, pairs, keywords):
    X, method = make_outcomes(), cw.LocationShift(kind=kind, pairs=pairs, nan_policy="omit")
    tables = [
        quietly(cw.screen, form, ARM, DONOR, estimator=method, **keywords)
        for form in (X, sparse.csr_array(X.to_numpy()))
    ]
    for position, name in enumerate(X):
        expected = single_row(method, X[name], ARM, DONOR, **keywords)
        compared = quietly(cw.compare, X[name], ARM, DONOR, methods=method, **keywords)
        for found in (compared.iloc[0], *(table.iloc[position] for table in tables)):
            assert_same_row(found, expected)


@pytest.mark.parametrize("contrast", ["rest", "all"])
def test_a_ratio_under_a_contrast(contrast):
    X, groups = make_outcomes(), np.where(np.arange(240) % 4 == 0, "c", ARM)
    method = cw.LocationShift(kind="ratio", nan_policy="omit")
    table = quietly(cw.screen, X, groups, DONOR, estimator=method, contrast=contrast, strata=SITE)
    for (name, first, second), found in table.iterrows():
        labels = np.where(groups == second, second, first)
        rows = np.isin(groups, [first, second]) | (contrast == "rest")
        columns = X[name][rows], labels[rows], DONOR[rows]
        expected = single_row(method.set_params(reference=first), *columns, strata=SITE[rows])
        assert_same_row(found, expected)


def test_the_ratio_of_a_screen_is_the_unadjusted_estimate():
    X = make_outcomes().filter(like="count")
    table = quietly(cw.screen, X, ARM, DONOR, estimator=cw.LocationShift(kind="ratio"))
    assert_allclose(table.effect, table.ratio, rtol=1e-12)


@pytest.mark.parametrize("name", ["never_in_b", "negative_by_cluster"])
def test_a_refused_column_does_not_make_the_others_go_one_by_one(name, monkeypatch):
    X = np.random.default_rng(2).gamma(2, size=(240, 256))
    X[:, 77] = make_outcomes()[name]
    sizes, analyse = [], PreparedMethod.analyse

    def counted(self, batch):
        sizes.append(batch.ranking.n_samples)
        return analyse(self, batch)

    monkeypatch.setattr(PreparedMethod, "analyse", counted)
    table = quietly(cw.screen, X, ARM, DONOR, estimator=cw.LocationShift(kind="ratio"))
    assert table.index[table.pvalue_adjusted.isna()].tolist() == [77]
    assert "two positive means" in table.note[77]
    assert len(sizes) <= 1 + 2 * np.log2(256)


@pytest.mark.parametrize("reference", ["a", "b"])
def test_the_selector_takes_a_fall_as_it_takes_a_rise(reference):
    factors = np.where((ARM == "b")[:, np.newaxis], [3, 1 / 5, 1, 0, 1 / 2, 8], 1)
    X = factors * np.random.default_rng(3).uniform(9, 11, factors.shape)
    selector = cw.SelectByEffect(k=2, estimator=cw.LocationShift(kind="ratio", reference=reference))
    assert quietly(selector.fit, X, ARM, DONOR).get_support(indices=True).tolist() == [1, 5]


def test_a_study_counts_the_samples_that_have_no_ratio():
    def draw(rng):
        return rng.normal(0.2 + 0.5 * (ARM == "b"), 2), ARM, DONOR

    def alone(values, groups, clusters):
        return quietly(cw.LocationShift(kind="ratio").fit, values, groups, clusters).pvalue_

    design = cw.simulation.CustomDesign(draw, p=0.57, p0=0.57)
    methods = [cw.LocationShift(kind="ratio"), alone]
    table = cw.simulation.simulate(design, methods, n_replications=60, random_state=0)
    assert 0 < table.n_failed[0] == table.n_failed[1] < 60
    assert table.rejection_rate[0] == table.rejection_rate[1]
    assert table.filter(regex="coverage|bias|width").isna().all(axis=None)


@pytest.mark.parametrize("method", [cw.PairedEffect(), cw.PairedShift()], ids=repr)
def test_a_method_without_groups_is_refused(method):
    message = f"{type(method).__name__} takes no groups"
    with pytest.raises(ValueError, match=message):
        cw.compare(BEFORE, ARM, DONOR, methods=method)
    with pytest.raises(ValueError, match=message):
        cw.screen(BEFORE, ARM, DONOR, estimator=method)
    with pytest.raises(ValueError, match=message):
        cw.simulation.simulate(cw.simulation.IgnorableDesign(), method)
