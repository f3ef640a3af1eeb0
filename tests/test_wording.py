"""Fields become sentences, and a direction becomes fields again."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clusterwmw as cw
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._reports.words import read_direction
from clusterwmw._inference.notes import everywhere
from clusterwmw._inference.notes import first_of
from clusterwmw._inference.notes import noted
from clusterwmw._inference.notes import sentences

WORDS = ["a", " ", " < ", " − ", ")", "{0}", "P(", "\n", "AUC of "]
LABELS = st.lists(st.sampled_from(WORDS), max_size=4).map("".join)
FORMS = [
    Estimand("relative effect"),
    Estimand("relative effect", scale="win_odds"),
    Estimand("effect inside clusters", unadjusted=True),
    Estimand("win rate", scale="cliffs_delta"),
    Estimand("paired rank effect"),
    Estimand("median shift", scale="seconds"),
    Estimand("mean shift"),
    Estimand("AUC difference"),
    Estimand("survival effect", horizon="48"),
    Estimand("survival effect", scale="win_odds", horizon="1 days 12:00:00"),
    Estimand("restricted mean shift", scale="seconds", horizon="90 days"),
    Estimand("trend"),
]


@given(st.sampled_from(FORMS), st.tuples(LABELS, LABELS))
def test_a_direction_is_read_back_or_not_at_all(form, groups):
    estimand = form._replace(groups=groups)
    assert read_direction(estimand.direction(), groups) == estimand
    assert read_direction(estimand.direction()) in (estimand, None)


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.kind)
def test_plain_labels_are_read_back(form):
    estimand = form._replace(groups=("low dose", "high (10 mg)"))
    assert read_direction(estimand.direction()) == estimand


@pytest.mark.parametrize("kind", ["size difference", "rank score", "any group", "AUC"])
def test_what_has_no_two_sides_is_not_read(kind):
    assert read_direction(Estimand(kind, ("a", "b")).direction()) is None


def test_notes_keep_their_order_and_each_blocks_details():
    counted = noted(np.array([True, False, True]), "{n} {unit}.", n=np.arange(3), unit="rows")
    assert sentences(counted + everywhere(2, "Both.")) == {
        0: "0 rows. Both.",
        1: "Both.",
        2: "2 rows.",
    }
    assert sentences(first_of(everywhere(1, "First."), counted)) == {0: "First.", 2: "2 rows."}


def test_braces_in_labels_and_names_are_left_alone(pups):
    groups = pups.treatment.map("{{{}}}".format)
    with pytest.warns(UserWarning, match="{Control} and {High}"):
        cw.PairwiseEffects().fit(groups.factorize()[0], groups, pups.litter)
    fit = cw.RelativeEffect().fit(
        pups.weight, pups.sex.map("{{{}}}".format), pups.litter.rename("{0}")
    )
    assert "P({Female} < {Male})" in fit.report()
    assert "every cluster ({0})" in fit.report()
