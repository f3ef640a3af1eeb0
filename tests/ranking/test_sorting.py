"""However the kernel sorts, it finds the distinct values that NumPy's `unique` finds."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from clusterwmw._data.layout import Parts
from clusterwmw._ranking import sorting

RNG = np.random.default_rng(0)
SHAPE, N_PARTS = (3, 400), 6
STEPS = RNG.integers(-40, 40, SHAPE)
EXTREMES = [-np.inf, -1e308, -5e-324, -0.0, 0.0, 5e-324, 1e308, np.inf]
VALUES = {
    "doubles": RNG.normal(size=SHAPE),
    "last bits": RNG.choice([-1.0, 1.0, 3.0], SHAPE) * (1 + STEPS / 2**52),
    "extremes": RNG.choice(EXTREMES, SHAPE),
    "singles": (STEPS * RNG.choice([-0.1, 0.1], SHAPE)).astype(np.float32),
    "by column": np.asfortranarray(STEPS / 3),
    "bytes": STEPS.astype(np.int8),
    "booleans": STEPS > 0,
    "past doubles": RNG.choice([-(2**62), 2**62], SHAPE) + STEPS,
    "unsigned": np.uint64(2**64 - 1) - abs(STEPS).astype(np.uint64),
    "days": STEPS.astype("M8[D]"),
}


@pytest.mark.parametrize("way", ["argsort", "bits", "hashing"])
@pytest.mark.parametrize("n_strata", [1, 3])
@pytest.mark.parametrize("one_list", [False, True])
@pytest.mark.parametrize("name", VALUES)
def test_distinct_values_and_entries(name, one_list, n_strata, way, monkeypatch):
    monkeypatch.setattr(sorting, "_MANY_ROWS", 0 if way == "bits" else np.inf)
    monkeypatch.setattr(sorting, "_heavily_tied", lambda _: way == "hashing")
    values, strata = VALUES[name], np.arange(N_PARTS) * n_strata // N_PARTS
    parts = Parts(N_PARTS, np.arange(N_PARTS), strata) if n_strata > 1 else Parts(N_PARTS)
    samples, positions = np.indices(SHAPE)
    cells, segments = samples * N_PARTS + positions % N_PARTS, samples * n_strata
    segments += strata[positions % N_PARTS]
    lists = [x.reshape(1, -1) if one_list else x for x in (values, cells)]
    matrix, starts, found = sorting.tabulate(sorting.Rows(*lists, None), 1, len(values), parts)
    expected = np.zeros(matrix.shape)
    assert len(starts) == segments.max() + 2
    for segment in range(len(starts) - 1):
        distinct, codes = np.unique(values[segments == segment], return_inverse=True)
        assert_array_equal(found[starts[segment] : starts[segment + 1]], distinct)
        np.add.at(expected, (cells[segments == segment], starts[segment] + codes), 1)
    assert_array_equal(matrix.toarray(), expected)
