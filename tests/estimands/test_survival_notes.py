"""The caution of restricted means appears where their interval misses, and not on ample data."""

import numpy as np
import pytest

import clusterwmw as cw
from tests.helpers import read_data
from tests.studies.censored import CAUTION, Design, percentages, replicate


def note(with_event, n_clusters=(20, 20), kind="mean", horizon=2, **more):
    """Each cluster is one row. Those that do not fail at time 1 fail at time 2."""
    times = np.concatenate(
        [1 + (np.arange(n) >= k) for k, n in zip(with_event, n_clusters, strict=True)]
    )
    groups, events = np.repeat([0, 1], n_clusters), np.ones(len(times), dtype=bool)
    fit = cw.SurvivalEffect(kind=kind, horizon=horizon)
    return fit.fit(times, groups, range(len(times)), events=events, **more).summary().note.item()


@pytest.mark.parametrize(
    ("with_event", "n_clusters", "expected"),
    [
        ((5, 5), (20, 20), False),
        ((4, 15), (20, 20), True),
        ((15, 4), (20, 20), True),
        ((0, 15), (20, 20), True),
        ((4, 500), (2000, 2000), True),
        ((7, 20), (20, 40), True),
        ((8, 20), (20, 40), False),
        ((9, 500), (20, 2000), True),
        ((10, 500), (20, 2000), False),
    ],
)
def test_each_group_needs_five_clusters_with_an_event_or_up_to_ten_if_they_are_unequal(
    with_event, n_clusters, expected
):
    assert (CAUTION in note(with_event, n_clusters)) == expected


def test_the_note_says_why_and_what_holds():
    assert note((2, 9)) == (
        "With so few clusters of a group that have an event before the horizon, the interval of "
        'the restricted means can miss more often than its level says. The test of kind="rank" '
        "holds."
    )
    assert note((2, 9), kind="rank") == ""


def test_a_cluster_that_holds_most_of_the_events_counts_as_few():
    assert note((8, 8)) == ""
    assert CAUTION in note((8, 8), sample_weight=np.where(np.arange(40) % 20, 1, 6))


def test_many_events_in_few_clusters_are_few():
    clusters = np.arange(40).repeat(50)
    rows = 1 + (clusters % 20 >= 3), clusters // 20, clusters
    fit = cw.SurvivalEffect(kind="mean", horizon=2).fit(*rows, events=np.ones(2000, dtype=bool))
    assert CAUTION in fit.summary().note.item()


def test_censored_rows_are_no_events():
    rows = np.tile(1 + (np.arange(20) >= 10), 2), np.arange(40) // 20, range(40)
    fit = cw.SurvivalEffect(kind="mean", horizon=2).fit(*rows, events=np.arange(40) % 20 < 3)
    assert CAUTION in fit.summary().note.item()


def test_without_an_interval_there_is_nothing_to_caution_against():
    with pytest.warns(UserWarning, match="No event|variance"):
        assert CAUTION not in note((0, 0))


@pytest.mark.parametrize("horizon", [None, 12, 60])
def test_the_retinopathy_trial_has_no_note(horizon):
    fit = cw.SurvivalEffect(kind="mean", horizon=horizon)
    fit.fit("futime", "trt", "id", events="status", data=read_data("retinopathy.csv"))
    assert fit.summary().note.item() == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        Design((20, 380, 0), failing=0.05),
        Design((0, 0, 10), "10 to 29", hazards=(0.25, 0.25), failing=0.05),
    ],
    ids=["a small group", "both groups in every cluster"],
)
def test_designs_that_miss_too_often_say_so(design):
    found = percentages(replicate(design, ["mean"], 300)["mean"])
    assert found["missed"] > 6.5 > found["missed_without_note"]
    assert found["noted"] > 85


def test_common_events_in_forty_clusters_seldom_get_a_note():
    assert percentages(replicate(Design((20, 20, 0)), ["mean"], 100)["mean"])["noted"] < 5
