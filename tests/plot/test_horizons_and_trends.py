"""Censored times and trends, in the plots that serve every effect."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clusterwmw as cw
from tests.helpers import quietly
from tests.plot.looking import row_labels, texts
from tests.plot.test_survival import make_rows

ROWS = make_rows().assign(site=lambda rows: np.where(rows.ward < 10, "east", "west"))
DAYS = ROWS.assign(months=pd.to_timedelta(ROWS.months, unit="D"))
WORDS = {"rank": "P(a < b) + ½ P(tie)", "mean": "restricted mean shift, b − a"}


def fit(rows=ROWS, **parameters):
    estimator = cw.SurvivalEffect(**parameters)
    return quietly(estimator.fit, "months", "arm", "ward", events="lost", data=rows)


def compare(**options):
    return quietly(cw.compare, "months", "arm", "ward", events="lost", data=ROWS, **options)


def axis_label(ax):
    return ax.get_xlabel().replace("\n", " ")


@pytest.mark.parametrize("plot", [cw.plot.forest, cw.plot.volcano])
@pytest.mark.parametrize(("kind", "null"), [("rank", 0.5), ("mean", 0)])
def test_one_horizon_is_on_the_axis(plot, kind, null):
    ax = plot(fit(kind=kind, horizon=24).summary())
    assert axis_label(ax) == f"{WORDS[kind]}, up to time 24"
    assert {"← a lasts longer", "b lasts longer →"} <= set(texts(ax))
    assert ax.lines[-1].get_xdata()[0] == null


@pytest.mark.parametrize("kind", WORDS)
def test_several_horizons_are_on_their_rows(kind):
    ax = cw.plot.forest(pd.concat([fit(kind=kind, horizon=x).summary() for x in (6, 12, 18, 24)]))
    assert axis_label(ax) == f"{WORDS[kind]}, up to each row's horizon"
    assert row_labels(ax) == ["up to 6", "up to 12", "up to 18", "up to 24"]


def test_each_level_states_the_horizon_chosen_for_it():
    table = compare(methods=cw.SurvivalEffect(), by="site")
    expected = [f"{x} (up to {fit(own).horizon_:.12g})" for x, own in ROWS.groupby("site")]
    assert row_labels(cw.plot.forest(table)) == expected
    assert set(expected) <= {x.replace("\n", " ") for x in texts(cw.plot.volcano(table))}


def test_a_horizon_is_stated_once():
    table = compare(methods=[cw.SurvivalEffect(horizon=12), cw.SurvivalEffect()])
    chosen = f"horizon=None, up to {fit().horizon_:.12g}"
    assert row_labels(cw.plot.forest(table)) == ["horizon=12", chosen]


def test_a_horizon_is_not_claimed_for_a_row_without_one():
    plain = cw.RelativeEffect().fit("months", "arm", "ward", data=ROWS)
    ax = cw.plot.forest(pd.concat([fit(horizon=24).summary(), plain.summary()]))
    assert row_labels(ax) == ["SurvivalEffect (up to 24)", "RelativeEffect"]
    assert ax.get_xlabel().endswith(f"up to time 24\nor {WORDS['rank']}")
    assert "b larger →" in texts(ax)


def test_durations_are_in_seconds():
    timed = fit(DAYS, kind="mean", horizon=pd.Timedelta(days=24))
    plain = fit(kind="mean", horizon=24)
    ax = cw.plot.forest(timed.summary())
    assert_allclose(ax.lines[0].get_xdata(), 86_400 * plain.effect_)
    assert axis_label(ax) == f"{WORDS['mean']}, in seconds, up to time 24 days"
    ax = cw.plot.influence(timed)
    assert_allclose(ax.collections[0].get_offsets()[:, 1], 86_400 * plain.influence_, rtol=1e-6)
    assert ax.get_ylabel().endswith("(seconds)")


@pytest.mark.parametrize(
    "refit",
    [
        lambda rows: fit(rows, horizon=24),
        lambda rows: fit(rows, horizon=24, kind="mean"),
        lambda rows: cw.TrendEffect().fit(rows.months, rows.index % 5, rows.ward),
    ],
)
def test_influence_is_near_the_change_without_a_cluster(refit):
    whole = refit(ROWS)
    changes = [whole.effect_ - refit(ROWS[ROWS.ward != ward]).effect_ for ward in range(20)]
    sizes, heights = cw.plot.influence(whole).collections[0].get_offsets().T
    assert (sizes == 6).all()
    assert_allclose(heights, changes, atol=0.2 * np.abs(changes).max())


def test_a_rising_column_is_at_the_end_that_says_so():
    rng, donor = np.random.default_rng(0), np.arange(120) % 20
    dose = pd.Series(donor % 4, name="dose")
    X = pd.DataFrame({"down": -dose, "up": dose}) + rng.normal(size=(120, 2))
    table = cw.screen(X, dose, donor, estimator=cw.TrendEffect())
    forest, volcano = cw.plot.forest(table), cw.plot.volcano(table)
    for ax in forest, volcano:
        assert {"← falls with dose", "rises with dose →"} <= set(texts(ax))
    drawn = dict(zip(row_labels(forest), forest.lines[0].get_xdata(), strict=True))
    assert drawn["down"] < 0.5 < drawn["up"]
