import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import clusterwmw as cw
from clusterwmw.simulation import IgnorableDesign, simulate

DESIGNS = [IgnorableDesign(shift=0.3), IgnorableDesign(shift=0.6)]
SETTINGS = {"n_replications": 15, "random_state": 3}


def shifted(v, g, c, shift=0, method="auto", note=""):
    return stats.mannwhitneyu(v[g == 0] + shift, v[g == 1], method=method)


@pytest.mark.slow
def test_each_row_is_the_run_of_that_method_alone():
    grid = {"weighting": ["cluster", "observation"], "n_resamples": [20, 40]}
    methods = [cw.RelativeEffect(), cw.HoffmanWCR(), cw.DattaSattenTest()]
    table = simulate(DESIGNS, methods, param_grid=grid, n_jobs=2, **SETTINGS)
    singles = [
        *(cw.RelativeEffect(weighting=x) for x in grid["weighting"]),
        *(cw.HoffmanWCR(n_resamples=n) for n in grid["n_resamples"]),
        cw.DattaSattenTest(),
    ]
    assert list(table)[:5] == ["design", "method", "weighting", "n_resamples", "distribution"]
    assert table.weighting.fillna("").tolist() == [*grid["weighting"], "", "", ""] * 2
    assert table.n_resamples.fillna(0).tolist() == [0, 0, 20, 40, 0] * 2
    for position, single in enumerate(singles):
        rows = table[position::5].drop(columns=list(grid)).reset_index(drop=True)
        assert_frame_equal(rows, simulate(DESIGNS, single, **SETTINGS), check_exact=True)


def test_a_parameter_never_takes_the_place_of_a_column():
    grid = {"shift": [0, 9], "method": ["asymptotic"], "note": ["mine"]}
    table = simulate(DESIGNS[0], shifted, param_grid=grid, **SETTINGS)
    assert table[["method", "shift", "note"]].to_numpy().tolist() == [["shifted", 0.3, ""]] * 2
    assert table.param_shift.tolist() == [0, 9]
    assert (table.param_method[0], table.param_note[0]) == ("asymptotic", "mine")
    assert table.rejection_rate[0] < table.rejection_rate[1] == 1


def test_the_cache_tells_the_points_apart(tmp_path):
    for shifts in ([0, 9], [9, 0], [0.01]):
        settings = SETTINGS | {"param_grid": {"shift": shifts}}
        cached = simulate(DESIGNS, shifted, cache=tmp_path, **settings)
        assert_frame_equal(cached, simulate(DESIGNS, shifted, **settings))
    assert len(list(tmp_path.iterdir())) == 6


def test_a_parameter_can_be_the_axis_of_a_plot():
    table = simulate(DESIGNS[0], shifted, param_grid={"shift": [0, 1, 2]}, **SETTINGS)
    line = cw.plot.curves(table, "param_shift").lines[0]
    assert line.get_ydata().tolist() == table.rejection_rate.tolist()


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"shift": [1]}, "no method has"),
        ({"estimate": ["mean", "mode"]}, "`estimate` must be"),
        ({"random_state": [1, 2]}, "its own seed"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(ValueError, match=message):
        simulate(DESIGNS, cw.HoffmanWCR(), param_grid=grid)


@pytest.mark.parametrize("kind", ["median", "mean", "ratio"])
def test_a_shift_is_not_held_against_the_true_probability(kind):
    def positive(rng):
        values, groups, clusters = DESIGNS[0].sample(rng)
        return values + 20, groups, clusters

    design = cw.simulation.CustomDesign(positive, p=0.58, p0=0.58)
    row = simulate(design, cw.LocationShift(kind=kind), **SETTINGS).iloc[0]
    assert row[["coverage_p", "coverage_p0", "bias", "width"]].isna().all()
    assert row.n_failed == 0
