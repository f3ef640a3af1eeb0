"""A method that keeps its published numbers says when they cannot be trusted."""

import numpy as np
import pytest
from sklearn.base import clone

import clusterwmw as cw
from tests.helpers import ALL_GROUP_ESTIMATORS, each, quietly
from tests.studies import thin
from tests.studies.designs import share_follows_level

MODERATED = (repr(cw.PairwiseEffects()), "RelativeEffect")
PUBLISHED = [
    *(x for x in ALL_GROUP_ESTIMATORS if not repr(x).startswith(MODERATED)),
    cw.PairwiseEffects(inference="score"),
]


def note(estimator, *data, **design):
    data = data or cw.datasets.make_ignorable_clusters(random_state=0, **design)
    return quietly(clone(estimator).fit, *data).summary().note.item()


@each(PUBLISHED)
def test_rare_events_in_a_small_group(estimator):
    clusters = np.arange(430).repeat(np.arange(430) % 2 + 1)
    values = np.isin(clusters, [*range(0, 400, 19), 429])
    assert "rare events" in note(estimator, values, clusters >= 400, clusters)


@each([x for x in PUBLISHED if not isinstance(x, cw.BrunnerMunzel)])
def test_few_clusters_have_a_note_and_many_have_none(estimator):
    assert "clusters" in note(estimator, n1=12, n2=6, nc=0)
    assert "optimistic" not in note(estimator, n1=200, n2=200, nc=0, binomial_trials=2)


def test_the_note_names_its_cause_and_a_setting_that_holds():
    few, strong = {"n1": 40, "n2": 6, "nc": 0}, {"n1": 30, "n2": 30, "nc": 0, "shift": -2}
    assert "few clusters in a group (effectively 6.0)" in note(cw.ICSRelativeEffect(), **few)
    assert "near 0 for 30 clusters" in note(cw.ICSRelativeEffect(inference="logit"), **strong)
    assert note(cw.HoffmanWCR(random_state=0), **strong).endswith("Use RelativeEffect().")
    assert 'RelativeEffect(weighting="observation")' in note(cw.CKHEffect(), **few)
    assert 'RelativeEffect(weighting="balanced")' in note(cw.CKHEffect(weighting="cluster"), **few)
    assert "only 12 clusters" in note(cw.DuttaDattaTest(), n1=4, n2=4, nc=4)
    assert note(cw.ICSRelativeEffect(), n1=300, n2=300, shift=-2) == ""


def test_relative_effect_notes_only_where_it_is_liberal():
    assert note(cw.RelativeEffect(), n1=40, n2=6, nc=0) == ""
    assert "can miss more often" in note(cw.RelativeEffect(), n1=15, n2=15, nc=0, shift=2.3)


def test_ignored_clusters(by_sex):
    assert "ignores the clusters" in note(cw.BrunnerMunzel(), *by_sex)
    assert note(cw.BrunnerMunzel(), *by_sex[:2]) == ""


def test_an_inflated_hajek_variance():
    data = share_follows_level(np.random.default_rng(0))
    assert "times the leverage variance" in note(cw.ICSRelativeEffect(), *data)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        ("few clusters", "3 + 3, correlation 0.9"),
        ("rare events", "400 + 30 rows, 5%"),
        ("heavy cluster", "30 + 30 of 3 rows, one of 300"),
    ],
)
def test_short_version_of_the_study_of_thin_data(design):
    ours = thin.rates(thin.screens(design, cw.RelativeEffect(weighting="observation"), 10_000), "")
    assert ours["percent_rejected"] < 5.5
    assert ours["per_thousand_below_0.001"] < 1.5
    theirs = thin.rates(thin.screens(design, cw.CKHEffect(), 2000), "")
    assert theirs["percent_rejected_without_note"] < 7 < theirs["percent_rejected"]
