"""Censored times and trends in the workflows, against their single fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import clusterwmw as cw
from tests.estimands.test_survival import SEATS
from tests.estimands.test_survival import fit as survival
from tests.estimands.test_trend import DOSE, PUPS
from tests.helpers import quietly

COLUMNS = "days", "plan", "account"
TREND = cw.TrendEffect()


def same_row(row, fit):
    expected = fit.summary().iloc[0]
    assert row[expected.index].tolist() == expected.tolist()


def test_compare_passes_events_only_to_methods_that_take_them():
    methods = {
        "ours": cw.SurvivalEffect(),
        "blind": cw.RelativeEffect(),
        "trend": TREND,
        "function": lambda v, g, c, events: events.mean(),
        "blind function": lambda v, g, c: 0.5,
    }
    table = cw.compare(*COLUMNS, events="left", data=SEATS, methods=methods)
    same_row(table.loc["ours"], survival())
    assert table.pvalue["function"] == SEATS.left.mean()
    assert table.pvalue.isna().tolist() == [False, True, True, False, True]
    assert table.note["blind"] == "RelativeEffect cannot use `events`. SurvivalEffect can."


def test_compare_never_ignores_events_or_their_absence():
    with pytest.raises(ValueError, match="cannot use `events`. SurvivalEffect can"):
        cw.compare(*COLUMNS, events="left", data=SEATS)
    with pytest.raises(ValueError, match="needs `events`"):
        cw.compare(*COLUMNS, data=SEATS, methods=cw.SurvivalEffect())
    with pytest.raises(ValueError, match="R's coding"):
        cw.compare(*COLUMNS, events=SEATS.left + 1, data=SEATS, methods=cw.SurvivalEffect())
    with pytest.raises(ValueError, match=r"cannot use `covariates`\.$"):
        cw.compare(*COLUMNS, events="left", covariates="region", data=SEATS, methods=survival())


def test_a_grid_of_horizons_in_each_level():
    grid = {"horizon": [None, 15, 99], "kind": ["rank", "mean"]}
    table = cw.compare(
        *COLUMNS,
        events="left",
        data=SEATS,
        methods=survival(),
        param_grid=grid,
        by="region",
        n_jobs=2,
    )
    assert len(table) == 12
    for (region, _), row in table.iterrows():
        if row.horizon == 99:
            assert np.isnan(row.effect)
            assert "past the follow-up" in row.note
            continue
        horizon = None if pd.isna(row.horizon) else row.horizon
        same_row(row, survival(data=SEATS[SEATS.region == region], horizon=horizon, kind=row.kind))


@pytest.mark.parametrize("by", [None, PUPS.litter % 2])
def test_compare_serves_whichever_method_can_read_the_second_argument(by):
    methods = [TREND, cw.RelativeEffect()]
    labelled = cw.compare(PUPS.weight, PUPS.sex, PUPS.litter, methods=methods, by=by)
    assert labelled.effect.isna().tolist()[:2] == [True, False]
    assert "PairwiseEffects" in labelled.note.iloc[0]
    ordered = cw.compare(PUPS.weight, DOSE, PUPS.litter, methods=methods, by=by)
    rows = PUPS.index if by is None else by == 0
    same_row(
        ordered.iloc[0], cw.TrendEffect().fit(PUPS.weight[rows], DOSE[rows], PUPS.litter[rows])
    )
    assert np.isnan(ordered.effect.iloc[1])


def make_genes():
    rng = np.random.default_rng(0)
    donor = np.arange(12).repeat(rng.integers(10, 30, 12))
    time = rng.random(len(donor)) + donor / 12
    genes = rng.poisson(np.outer(time, [0, 0.2, 1, 3])).astype(float)
    return genes, time, donor, rng.uniform(0.5, 2, len(donor))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize("weighting", ["cluster", "balanced"])
def test_a_screen_equals_its_single_fits(container, weighting):
    genes, time, donor, weights = make_genes()
    genes[donor == 3, 2] = genes[::7, 3] = time[5] = np.nan
    trend = cw.TrendEffect(weighting=weighting, nan_policy="omit")
    time = time.round(1)
    table = quietly(
        cw.screen, container(genes), time, donor, estimator=trend, sample_weight=weights
    )
    for number, (_, row) in enumerate(table.iterrows()):
        single = quietly(trend.fit, genes[:, number], time, donor, sample_weight=weights)
        same_row(row, single)
        assert row.n_omitted == single.design_.n_omitted


def test_a_screen_describes_the_halves_of_the_predictor():
    genes, time, donor, _ = make_genes()
    table = cw.screen(genes[:, 1:], time, donor, estimator=cw.TrendEffect(weighting="observation"))
    upper = time > np.median(time)
    assert_allclose(table.mean1, genes[~upper, 1:].mean(axis=0))
    assert_allclose(table.nonzero2, (genes[upper, 1:] > 0).mean(axis=0))


def test_a_screen_of_two_levels_is_that_of_two_groups():
    genes, time, donor, _ = make_genes()
    for late in (time > 0.6, time > 1.4):
        ours, groups = (cw.screen(genes[:, 1:], late, donor, estimator=x) for x in (TREND, None))
        assert_frame_equal(ours.drop(columns="direction"), groups.drop(columns="direction"))


@pytest.mark.slow
def test_a_screen_by_level_notes_a_predictor_that_does_not_vary():
    genes, time, donor, _ = make_genes()
    kind = np.arange(len(time)) % 3
    time[kind == 2] = 1
    with pytest.warns(UserWarning, match="same value"):
        table = cw.screen(genes[:, 2:], time, donor, estimator=TREND, by=kind, n_jobs=2)
    own = kind == 1
    same_row(table.loc[1].iloc[0], cw.TrendEffect().fit(genes[own, 2], time[own], donor[own]))
    assert table.loc[2].effect.isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrast": "rest"}, "are for groups"),
        ({"reference": 0}, "are for groups"),
        ({"strata": "sex"}, r"cannot use `strata`\.$"),
        ({"share_variance": True}, "which TrendEffect does not give"),
        ({"groups": "treatment"}, "PairwiseEffects"),
        ({"groups": 0 * DOSE}, "same value"),
        ({"estimator": cw.SurvivalEffect()}, "screen does not take"),
    ],
)
def test_what_a_screen_refuses(options, message):
    options = {"groups": DOSE, "estimator": TREND} | options
    with pytest.raises(ValueError, match=message):
        cw.screen(["weight"], clusters="litter", data=PUPS, **options)


def test_depth_that_follows_the_predictor():
    _, time, donor, _ = make_genes()
    genes = np.random.default_rng(1).poisson(np.outer(time, np.full(30, 0.3)))
    with pytest.warns(UserWarning, match="Depth changes along the predictor"):
        cw.screen(sparse.csr_array(genes), time, donor, estimator=TREND)


def test_features_are_selected_by_their_trend():
    genes, time, donor, _ = make_genes()
    selector = cw.SelectByEffect(k=1, estimator=TREND).fit(genes[:, 1:], time, donor)
    assert selector.get_support().tolist() == [False, False, True]


def test_a_study_of_two_levels_is_that_of_two_groups():
    design = cw.simulation.InformativeDesign(c1=2, c2=4)
    methods = [TREND, cw.RelativeEffect()]
    study = cw.simulation.simulate(design, methods, n_replications=30, random_state=0)
    assert_allclose(*study.select_dtypes("number").to_numpy(), atol=1e-12)


def test_there_is_no_plan_from_such_a_pilot():
    for pilot in (survival(), cw.TrendEffect().fit(PUPS.weight, DOSE, PUPS.litter)):
        with pytest.raises(ValueError, match=f"no plan from a pilot for {type(pilot).__name__}"):
            cw.simulation.plan_from_pilot(pilot, effect=0.6)
