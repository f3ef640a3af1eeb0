"""What the docstring of each simulated table promises, recovered from a large draw with pandas."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from clusterwmw import datasets

MAKERS = [
    datasets.make_trial,
    datasets.make_replicates,
    datasets.make_ab_test,
    datasets.make_heavy_users,
    lambda n, random_state: datasets.make_cells(n, n_genes=130, random_state=random_state).counts,
]


@pytest.mark.parametrize("make", MAKERS)
def test_a_seed_repeats_the_table(make):
    first = make(7, random_state=3)
    pd.testing.assert_frame_equal(first, make(7, random_state=3))
    assert not first.equals(make(7, random_state=4))


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (datasets.make_trial, "n_patients", 5),
        (datasets.make_trial, "shift", np.nan),
        (datasets.make_trial, "randomised", "no"),
        (datasets.make_replicates, "n_replicates", 2.5),
        (datasets.make_replicates, "shift", "3"),
        (datasets.make_ab_test, "n_users", 1),
        (datasets.make_ab_test, "lift", 15),
        (datasets.make_heavy_users, "n_users", 0),
        (datasets.make_heavy_users, "random_state", -1),
        (datasets.make_cells, "n_donors", 1),
        (datasets.make_cells, "n_genes", 29),
        (datasets.make_cells, "n_changed", 971),
        (datasets.make_cells, "paired", 1),
        (datasets.make_cells, "depth", 0),
    ],
)
def test_a_bad_parameter_is_named(make, name, value):
    with pytest.raises(ValueError, match=f"`{name}` must be .*received"):
        make(**{name: value})


def test_the_trial_shifts_the_treated_and_balances_the_centres():
    teeth = datasets.make_trial(30_000, shift=-0.7, random_state=0)
    assert set(teeth.patient.value_counts()) == set(range(2, 9))
    assert set(teeth.groupby(["centre", "arm"]).patient.nunique()) == {5000}
    means = teeth.groupby("arm")[["baseline", "depth"]].mean().diff().iloc[1]
    assert means.tolist() == pytest.approx([0, -0.7], abs=0.04)


def test_without_randomisation_the_baseline_sets_the_odds_of_treatment():
    teeth = datasets.make_trial(30_000, randomised=False, random_state=0)
    patients = teeth.groupby("patient").agg({"baseline": "mean", "arm": "first"})
    model = LogisticRegression().fit(patients[["baseline"]] - 6, patients.arm)
    assert [model.intercept_.item(), model.coef_.item()] == pytest.approx([0, 1], abs=0.06)


def test_replicates_have_the_stated_shift_and_spreads():
    cells = datasets.make_replicates(5000, shift=2, random_state=0)
    dishes = cells.groupby(["replicate", "condition"]).speed
    assert (dishes.size().min(), dishes.size().max()) == (30, 60)
    assert dishes.var().mean() == pytest.approx(25, rel=0.01)
    means = dishes.mean().unstack()
    gains = means.treated - means.control
    assert gains.mean() == pytest.approx(2, abs=0.1)
    assert gains.var() / 2 - (25 / dishes.size()).mean() == pytest.approx(1, abs=0.12)
    assert means.cov().iloc[0, 1] == pytest.approx(36, rel=0.08)
    assert means.control.mean() == pytest.approx(40, abs=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("lift", [-0.3, 0, 1])
def test_the_lift_is_that_of_the_mean_revenue(lift):
    sessions = datasets.make_ab_test(400_000, lift=lift, random_state=0)
    arms = sessions.assign(buys=sessions.revenue > 0).groupby("arm")
    assert arms.size().tolist() == pytest.approx([800_000] * 2, rel=0.01)
    assert arms.buys.mean().tolist() == pytest.approx([0.1, 0.1 * (1 + lift)], rel=0.025)
    control, new = arms.revenue.mean()
    assert new / control == pytest.approx(1 + lift, rel=0.04)
    assert arms.last_month.mean().pct_change().iloc[1] == pytest.approx(0, abs=0.025)


def test_heavy_users_lose_what_the_others_gain():
    sessions = datasets.make_heavy_users(100_000, random_state=0)
    users = sessions.groupby(["user", "arm"]).score.agg(["size", "mean"])
    heavy = (users["size"] > 40).rename("heavy")
    assert heavy.mean() == pytest.approx(0.05, abs=0.003)
    assert users.groupby(heavy)["size"].mean().tolist() == pytest.approx([3, 121], rel=0.01)
    levels = users.groupby([heavy, "arm"])["mean"].mean().unstack()
    assert (levels.redesign - levels.control).tolist() == pytest.approx([0.25, -0.7], abs=0.06)


@pytest.mark.parametrize("paired", [False, True])
def test_cells_have_their_markers_changes_and_depth(paired):
    counts, cells, genes = datasets.make_cells(
        200, n_genes=60, n_changed=20, paired=paired, depth=1.5, random_state=0
    )
    assert set(cells.groupby("donor").condition.nunique()) == {1 + paired}
    assert cells.value_counts().between(50, 150).all()
    assert genes.fold.value_counts().to_dict() == {1: 40, 2: 10, 0.5: 10}
    totals = counts.groupby([cells.condition, cells.cell_type]).sum()
    sizes = cells.groupby(["condition", "cell_type"]).size()

    def assert_ratio(top, bottom, expected):
        ratio = (totals.loc[top] / sizes[top]) / (totals.loc[bottom] / sizes[bottom])
        # Poisson noise, and that of 100 samples on each side whose levels vary by 21%.
        variance = 1 / totals.loc[top] + 1 / totals.loc[bottom] + 2 * 0.21**2 / 100
        assert (np.log(ratio / expected) ** 2 / variance).max() < 4**2

    for kind, other in ("B", "NK"), ("NK", "T"), ("T", "B"):
        markers = genes.marker_of.map({kind: 4, other: 0.25}).fillna(1)
        assert_ratio(("control", kind), ("control", other), markers)
        assert_ratio(("treated", kind), ("control", kind), 1.5 * genes.fold ** (kind == "T"))
