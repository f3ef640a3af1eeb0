from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import clusterwmw as cw
from clusterwmw.simulation import IgnorableDesign, InformativeDesign, paper_designs
from tests.studies.common import RESULTS
from tests.studies.paper import DESIGN


@pytest.mark.parametrize(
    ("c", "p", "p0"),
    [
        (2, 0.50, 0.50),
        (3, 0.63, 0.53),
        (4, 0.71, 0.52),
        (5, 0.74, 0.48),
        (6, 0.75, 0.44),
        (7, 0.75, 0.40),
    ],
)
def test_table_1_of_the_paper(c, p, p0):
    design, mirrored = InformativeDesign(c1=2, c2=c), InformativeDesign(c1=c, c2=2)
    assert (round(design.p, 2), round(design.p0, 2)) == (p, p0)
    assert (mirrored.p, mirrored.p0) == pytest.approx((1 - design.p, 1 - design.p0))


def test_paper_designs_are_those_of_the_published_tables():
    published = pd.read_csv(RESULTS / "published.csv").drop_duplicates(DESIGN)
    ours = pd.DataFrame([asdict(d) | {"true_p": d.p, "true_p0": d.p0} for d in paper_designs()])
    both = published.merge(ours, on=DESIGN)
    assert len(both) == len(ours) == len(published) == 100
    both = both.dropna(subset="p")
    # Every printed effect is the rounded true one, but for those that docs/validation.md lists.
    for effect, sizes in {"p": {3}, "p0": {5, 6}}.items():
        differ = both[both[f"true_{effect}"].round(2) != both[effect]]
        assert set(differ.distribution) == {"cauchy"}
        assert set(differ[["c1", "c2"]].max(axis=1)) == sizes


@pytest.mark.parametrize("distribution", ["normal", "cauchy", "discrete"])
@pytest.mark.parametrize("family", [IgnorableDesign, InformativeDesign])
def test_true_effects_are_the_limits_of_the_estimates(family, distribution):
    design = family(
        distribution=distribution, n1=30_000, n2=20_000, nc=20_000, var1=0.2, var2=3, shift=0.7
    )
    data = design.sample(0)
    for estimator, truth in [(cw.ICSRelativeEffect(), design.p), (cw.CKHEffect(), design.p0)]:
        fit = estimator.fit(*data)
        assert abs(fit.effect_ - truth) < 3.5 * np.sqrt(fit.variance_) < 0.01
    assert (data.values == data.values.round()).all() == (distribution == "discrete")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rho1", "rho2", "rho12"), [(0.6, 0.3, 0.4), (-0.2, 1, 0), (0.1, 0.1, 0.9), (-0.8, 0.5, -0.3)]
)
def test_covariance_is_the_matrix_with_absolute_eigenvalues(rho1, rho2, rho12):
    rhos = {"rho1": rho1, "rho2": rho2, "rho12": rho12}
    data = cw.datasets.make_ignorable_clusters(
        n1=0,
        n2=0,
        nc=200_000,
        binomial_trials=2,
        binomial_p=0.6,
        var2=4,
        indefinite="absolute",
        random_state=0,
        **rhos,
    )
    sizes = pd.crosstab(data.clusters, data.groups).to_numpy()
    rows = data.values[(sizes == (3, 2)).all(axis=1)[data.clusters]].reshape(-1, 5)
    group = np.array([0, 0, 0, 1, 1])
    correlation = np.array([[rho1, rho12], [rho12, rho2]])[np.ix_(group, group)]
    np.fill_diagonal(correlation, 1)
    eigenvalues, vectors = np.linalg.eigh(correlation * np.outer(1 + group, 1 + group))
    expected = vectors * np.abs(eigenvalues) @ vectors.T
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(np.cov(rows.T) / scale, expected / scale, atol=4 * np.sqrt(2 / len(rows)))


def test_sizes_and_kinds():
    data = cw.datasets.make_informative_clusters(n1=30, n2=20, nc=10, c1=2, c2=7, random_state=0)
    design = cw.ICSRelativeEffect().fit(*data).design_
    assert (design.n_group1_only, design.n_group2_only, design.n_both) == (30, 20, 10)
    assert set(design.cluster_sizes) == {2, 7, 4, 14}


@pytest.mark.parametrize("source", [int, np.random.default_rng, np.random.RandomState])
def test_random_state_repeats(source):
    first, second = (cw.datasets.make_ignorable_clusters(random_state=source(3)) for _ in range(2))
    assert_array_equal(first, second)


def test_an_impossible_matrix_is_an_error_unless_asked_for():
    with pytest.raises(ValueError, match='not positive semi-definite.*indefinite="absolute"'):
        IgnorableDesign(rho1=0.1, rho2=0.1, rho12=0.9)
    assert IgnorableDesign(rho1=0.1, rho2=0.1, rho12=0.9, nc=0).p == 0.5


@pytest.mark.parametrize(
    "parameters",
    [{"n1": -1}, {"n1": 0, "nc": 0}, {"var2": 0}, {"rho1": 1.1}, {"distribution": "t"}, {"c1": 0}],
)
def test_bad_parameters(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        InformativeDesign(**parameters)
