"""Fields become sentences, and a direction becomes fields again."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clusterwmw as cw
from clusterwmw._inference.notes import everywhere, first_of, noted, sentences
from clusterwmw._reports.words import Quantity, read_direction, words_named

WORDS = ["a", " ", " < ", " − ", ")", "{0}", "P(", "\n", "AUC of "]
LABELS = st.lists(st.sampled_from(WORDS), max_size=4).map("".join)
FORMS = [
    Quantity(words_named("relative effect")),
    Quantity(words_named("relative effect"), reported_scale="win_odds"),
    Quantity(words_named("relative effect"), within=True, unadjusted=True),
    Quantity(words_named("win rate"), reported_scale="cliffs_delta"),
    Quantity(words_named("paired rank effect")),
    Quantity(words_named("median shift"), time_unit="seconds"),
    Quantity(words_named("mean shift")),
    Quantity(words_named("AUC difference")),
    Quantity(words_named("survival effect"), horizon="48"),
    Quantity(words_named("survival effect"), reported_scale="win_odds", horizon="1 days 12:00:00"),
    Quantity(words_named("restricted mean shift"), time_unit="seconds", horizon="90 days"),
    Quantity(words_named("trend")),
]


@given(st.sampled_from(FORMS), st.tuples(LABELS, LABELS))
def test_a_direction_is_read_back_or_not_at_all(form, groups):
    quantity = form._replace(groups=groups)
    assert read_direction(quantity.direction(), groups) == quantity
    assert read_direction(quantity.direction()) in (quantity, None)


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.words.name)
def test_plain_labels_are_read_back(form):
    quantity = form._replace(groups=("low dose", "high (10 mg)"))
    assert read_direction(quantity.direction()) == quantity


@pytest.mark.parametrize("kind", ["size difference", "rank score", "any group", "AUC"])
def test_what_has_no_two_sides_is_not_read(kind):
    assert read_direction(Quantity(words_named(kind), ("a", "b")).direction()) is None


def test_notes_keep_their_order_and_each_samples_details():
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


def test_an_estimand_cannot_take_the_name_of_another():
    with pytest.raises(ValueError, match="Another estimand has the name 'mean shift'"):
        replace(words_named("mean shift"), plain="{1} is {amount} than {0}")
    with pytest.raises(ValueError, match="'mode shift' is unknown"):
        words_named("mode shift")
