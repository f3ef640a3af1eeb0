"""Short, seeded versions of the studies in tests/studies."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clusterwmw as cw
from clusterwmw._published import effects
from clusterwmw.simulation import CustomDesign, IgnorableDesign, paper_designs, simulate
from tests.helpers import ROOT, read_data
from tests.studies import censored, designs, moderated, trend
from tests.studies.common import RESULTS
from tests.studies.cox import cox
from tests.studies.paper import beside_published

# Power near one half moves most with the variance: by about six points for 20%. The designs are
# normal and Cauchy, with possible and impossible correlations, and one without an effect.
SUBSET = [paper_designs()[i] for i in (1, 57, 60, 69, 70, 81, 82, 94)]


def distances(methods):
    """Return each method's largest distance from the paper, and that of its pooled power."""
    both = beside_published(simulate(SUBSET, methods, n_replications=700, random_state=0))
    power = both[both.metric == "power"].groupby("method").z
    return both.groupby("method").z.agg(lambda z: z.abs().max()), power.sum() / np.sqrt(
        power.size()
    )


@pytest.mark.slow
def test_a_subset_of_the_papers_tables():
    largest, pooled = distances(None)
    assert len(pooled) == 8
    assert (largest < 3.5).all()
    assert (pooled.abs() < 3.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_the_subset_detects_a_variance_that_is_off_by_a_fifth(factor, monkeypatch):
    def wrong(ranking, right=effects.hajek_variance):
        variance = right(ranking)
        return variance._replace(value=factor * variance.value)

    monkeypatch.setattr(effects, "hajek_variance", wrong)
    assert abs(distances({"ics_t": cw.ICSRelativeEffect()})[1].item()) > 3.5


def test_the_stored_study_matches_the_paper():
    both = beside_published(pd.read_csv(RESULTS / "paper_study.csv"))
    assert len(both) == 1140
    assert (both.z.abs() <= 3.5).mean() >= 0.99


def test_score_and_moderated_inference_hold_where_the_papers_does_not():
    few = IgnorableDesign(n1=5, n2=5, nc=0, shift=1)
    # Group 1 is low, and group 2 high, with weight 3/4.
    apart = stats.norm.cdf(np.sqrt(2))
    share = CustomDesign(designs.share_follows_level, p=(9 * apart + 3 + 1 - apart) / 16)
    score = cw.ICSRelativeEffect(variance_method="leverage", inference="score")
    methods = [cw.ICSRelativeEffect(), score, cw.RelativeEffect()]
    table = simulate([few, share], methods, n_replications=2000, random_state=0)
    paper, score, moderated = (1 - table.coverage_p.to_numpy()).reshape(2, 3).T
    assert paper[0] > 0.08
    assert paper[1] < 0.02
    assert 0.025 < score[0] < 0.065
    assert 0.025 < score[1] < 0.082
    # With few clusters and a strong effect, moderated intervals are conservative.
    assert (moderated < [0.065, 0.082]).all()


@pytest.mark.slow
def test_the_stored_random_designs_are_the_studys_own():
    stored = pd.read_csv(RESULTS / "random_designs.csv")
    again = moderated.run(moderated.random_designs(2), n_replications=4000, random_state=0)
    assert again.missed_moderated.tolist() == pytest.approx(stored.missed_moderated[:2], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "method", "n_replications"),
    [
        (paper_designs()[6], cw.InformativeSizeTest(), 4000),
        (designs.pairwise_designs()["3 groups of 15 clusters"], cw.PairwiseEffects(), 1500),
        (
            designs.pairwise_designs()["4 groups, each in half of 30 clusters"],
            cw.PairwiseEffects(),
            1500,
        ),
        (designs.informative_group_sizes, cw.DuttaDattaTest(), 10_000),
        (designs.two_scores, designs.CompareAUC("cluster"), 1500),
    ],
    ids=["informative size", "three groups", "shared clusters", "dutta-datta", "compare_auc"],
)
def test_size(design, method, n_replications):
    # Enough replications to put the limit three standard errors above each measured rate.
    row = simulate(design, method, n_replications=n_replications, random_state=0).iloc[0]
    # The aim is an upper limit. Testing all pairs at the smallest df is conservative by design.
    assert 0.01 < row.rejection_rate <= 0.065


def test_screen_holds_its_error_rate_where_the_unclustered_test_does_not():
    design = CustomDesign(partial(designs.donors, n_donors=20, n_columns=50), p=0)
    methods = [designs.AnyDiscovery(None), designs.AnyDiscovery(cw.BrunnerMunzel())]
    clustered, unclustered = simulate(
        design, methods, n_replications=100, random_state=0
    ).itertuples()
    assert clustered.bias < 0.055 < 0.4 < unclustered.bias
    assert clustered.rejection_rate < 0.1 < 0.9 < unclustered.rejection_rate


def test_the_cox_model_is_rs():
    # coxph(Surv(time, status) ~ rx + cluster(litter), rats, ties = "breslow"), of survival 3.8-12
    rats = read_data("rat_tumours.csv")
    found = cox(*rats[["time", "status", "rx", "litter"]].to_numpy().T)
    assert found == pytest.approx((0.711235788208, 0.00850147779425), rel=1e-7)


@pytest.mark.slow
def test_censored_intervals_hold_where_times_as_values_do_not():
    design = censored.Design((20, 20, 0), leaving=0.6, leavers="group 2")
    found = censored.replicate(design, ["rank", "mean", "times as values"], 1000)
    rank, mean, as_values = map(censored.percentages, found.values())
    assert 0.5 < rank["missed"] <= 6.5
    assert 2.5 < mean["missed"] <= 7
    assert as_values["rejected"] > 50


@pytest.mark.slow
def test_censored_intervals_hold_the_true_effect_of_crossing_curves():
    design = censored.Design(
        (40, 40, 0), "informative", hazards=(0.25, 2), discrete=True, weighting="observation"
    )
    for outcomes in censored.replicate(design, ["rank", "mean"], 600).values():
        assert 1.5 < censored.percentages(outcomes)["missed"] <= 7.5


@pytest.mark.slow
def test_the_test_of_a_trend_holds_where_kendalls_does_not():
    found = trend.intervals(trend.Design(20, predictor="four doses"), 1000)
    assert 1.5 < found["missed"] <= 6.5
    assert found["kendall_rejected"] > 12


@pytest.mark.slow
def test_the_interval_of_harrells_c_holds():
    design = trend.Design(40, "informative", "60% censored", predictor_correlation=0.5, slope=1.5)
    assert 1 < trend.intervals(design, 1000)["missed"] <= 6.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [
        *("paper", "moderated", "power", "thin", "error_rates", "adjusted", "evaluation"),
        *("factorial", "pilot", "sharing", "cells", "shifts", "censored", "trend"),
    ],
)
def test_the_documented_commands_run(study, tmp_path):
    options = ["--n-replications=2", "--n-jobs=1", f"--cache={tmp_path}", f"--output={tmp_path}"]
    subprocess.run([sys.executable, "-m", f"tests.studies.{study}", *options], cwd=ROOT, check=True)
    tables = list(tmp_path.glob("*.csv"))
    assert tables
    for path in tables:
        assert len(pd.read_csv(path)) == len(pd.read_csv(RESULTS / path.name))
