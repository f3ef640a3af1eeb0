"""Our own subtraction breaks no tie, and makes none."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata

import clusterwmw as cw
from clusterwmw._data.subtraction import subtract

FORMS = {
    "float64": lambda k: k / 10,
    "times 0.1": lambda k: k * 0.1,
    "float32": lambda k: (k / 10).astype(np.float32),
    "decimal": lambda k: np.array([Decimal(int(x)) / 10 for x in k]),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("null_value", [0.3, Decimal("0.3"), Fraction(3, 10), np.float32(0.3)])
def test_tenths_give_the_result_of_whole_units(form, null_value):
    tenths, clusters = np.random.default_rng(0).integers(-3, 10, 200), np.arange(200) // 4
    expected = cw.SignedRankTest(null_value=3).fit(tenths, clusters).statistic_
    assert (
        cw.SignedRankTest(null_value=null_value).fit(form(tenths), clusters).statistic_ == expected
    )


@given(st.integers(0, 2**32), st.sampled_from(list(FORMS)), st.sampled_from([0, 1000, 10**5]))
def test_differences_keep_the_ranks_and_signs_of_exact_ones(seed, form, offset):
    first, second = offset + np.random.default_rng(seed).integers(-20, 20, (2, 100))
    differences = subtract(FORMS[form](first), FORMS[form](second)).astype(float)
    assert np.array_equal(np.sign(differences), np.sign(first - second))
    assert np.array_equal(rankdata(abs(differences)), rankdata(abs(first - second)))


def test_values_as_dense_as_their_precision_do_not_chain_into_one_tie():
    values = np.float32(1000.25) + np.arange(5, 2000, dtype=np.float32) * np.spacing(
        np.float32(1000)
    )
    assert len(np.unique(subtract(values, 1000.25))) == len(values)


def test_whole_numbers_and_decimals_are_exact():
    assert subtract(np.float32([2**24, 2**24 - 1]), 2**24 - 2).tolist() == [2, 1]
    assert subtract(np.uint64([2**63 + 1, 0]), np.uint64([2**63, 1])).tolist() == [1, -1]
    tiny = Decimal("0.1000000000000000000000000000000001")
    assert subtract(np.array([tiny]), 0.1).item() == Fraction(1, 10**34)
    assert subtract(np.array([np.inf, np.inf, 0.1]), np.array([np.inf, 0.1, 0.1])).tolist() == [
        0,
        np.inf,
        0,
    ]
