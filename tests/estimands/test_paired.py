import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import clusterwmw as cw
from tests import literal_moderated
from tests.helpers import numbers, quietly, read_data, samples
from tests.inference.test_moderated import WEIGHTINGS, assert_literal

FIRST, SECOND = np.random.default_rng(0).integers(5, size=(2, 90))
CLUSTERS = np.random.default_rng(1).integers(20, size=90)
KINDS = pytest.mark.parametrize("kind", ["sign", "rank"])


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("sign", (0.6128048780, 6.991952541e-4, 81, 7.981911862e-5)),
        ("rank", (0.6715221319, 1.282657064e-3, 81, 3.144277400e-5)),
    ],
)
def test_changes_in_alcohol_use(kind, expected):
    use = read_data("alcohol_use_1.csv").pivot(index="id", columns="age", values="alcohol_use")
    first, second = use[[14, 15]].to_numpy().ravel(), use[[15, 16]].to_numpy().ravel()
    fit = cw.PairedEffect(kind=kind).fit(first, second, use.index.repeat(2))
    assert (fit.effect_, fit.variance_, fit.df_, fit.pvalue_) == pytest.approx(expected, rel=1e-8)
    assert "164 pairs in 82 clusters" in fit.report()


@KINDS
@given(samples(), WEIGHTINGS)
def test_formula(kind, sample, weighting):
    first, clusters = sample[0], sample[2]
    second, weights = np.roll(first, 1), 1.0 + np.arange(len(first)) % 3
    fit = cw.PairedEffect(kind=kind, weighting=weighting)
    quietly(fit.fit, first, second, clusters, sample_weight=weights)
    expected = literal_moderated.moderated(
        np.r_[first - second, second - first],
        np.arange(2).repeat(len(first)),
        np.tile(clusters, 2),
        weighting,
        *(("within", np.tile(np.arange(len(first)), 2)) if kind == "sign" else ("between", None)),
        np.tile(weights, 2),
    )
    assert_literal(fit, expected)


@KINDS
@pytest.mark.parametrize(
    "convert",
    [
        lambda x: 7 + x / 10,
        lambda x: (7 + x / 10).astype(np.float32),
        lambda x: x.astype(np.uint8),
        lambda x: x + 2**60,
        lambda x: pd.to_timedelta(x, unit="D"),
        lambda x: pd.to_datetime(x, unit="D"),
        lambda x: pd.to_datetime(x, unit="D").date,
    ],
)
def test_any_scale_gives_the_same_fit(kind, convert):
    fit = cw.PairedEffect(kind=kind)
    expected = numbers(fit.fit(FIRST, SECOND, CLUSTERS))
    assert_allclose(numbers(fit.fit(convert(FIRST), convert(SECOND), CLUSTERS)), expected)


@KINDS
def test_counts_and_missing_pairs(kind):
    counts, fit = np.arange(90) % 3, cw.PairedEffect(kind=kind, nan_policy="omit")
    expected = numbers(fit.fit(*(x.repeat(counts) for x in (FIRST, SECOND, CLUSTERS))))
    holes = np.where(counts == 0, np.nan, SECOND)
    assert_allclose(
        numbers(fit.fit(FIRST, holes, CLUSTERS, counts=np.maximum(counts, 1))), expected
    )
    assert (fit.design_.n_rows, fit.design_.n_omitted) == (90, 30)


def test_ordered_categories():
    grades = list("EDCBA")
    first, second = (pd.Categorical.from_codes(x, grades, ordered=True) for x in (FIRST, SECOND))
    fit = cw.PairedEffect(weighting="observation").fit(first, second, CLUSTERS)
    assert fit.effect_ == pytest.approx(np.mean(np.sign(SECOND - FIRST) + 1) / 2)
    assert fit.describe()["median"].tolist() == [grades[int(np.median(x))] for x in (FIRST, SECOND)]
    with pytest.raises(ValueError, match=r'kind="sign"\) also takes'):
        cw.PairedEffect(kind="rank").fit(first, second, CLUSTERS)
    for other in (second.reorder_categories(grades[::-1]), SECOND):
        with pytest.raises(ValueError, match="one scale"):
            cw.PairedEffect().fit(first, other, CLUSTERS)


@KINDS
def test_degenerate_pairs(kind):
    fit = cw.PairedEffect(kind=kind)
    with pytest.warns(UserWarning, match="All pairs differ"):
        assert fit.fit([0] * 3, [1, 2, 3], range(3)).pvalue_ > 0.05
    with pytest.warns(UserWarning, match="tied"):
        assert fit.fit(FIRST, FIRST, CLUSTERS).pvalue_ == 1
    with pytest.raises(ValueError, match="found 2"):
        fit.fit(FIRST, SECOND, CLUSTERS % 2)
    assert not hasattr(fit, "effect_")
