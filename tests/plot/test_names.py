import pandas as pd
import polars as pl
import pytest

import clusterwmw as cw
from tests.plot.looking import legend_labels, row_labels, texts

LISTED = [cw.RelativeEffect(), cw.RelativeEffect(weighting="observation")]
WORDS = ["rest", "all others", "a random cell", "RelativeEffect", "x < 5", "a − b", "minus by row"]


def test_listed_methods_are_named_by_their_parameters(by_sex):
    table = cw.compare(*by_sex, methods=LISTED)
    for form in (table, pl.from_pandas(table.reset_index())):
        assert row_labels(cw.plot.forest(form)) == ["weighting=cluster", "weighting=observation"]
    assert row_labels(cw.plot.forest(table.iloc[1:])) == ["RelativeEffect (weighting=observation)"]
    assert row_labels(cw.plot.forest(table.rename({"RelativeEffect-1": "mine"})))[0] == "mine"


def test_a_list_meets_a_grid_and_other_classes(by_sex):
    methods = [cw.RelativeEffect(), cw.RelativeEffect(null_value=0.4), cw.CKHEffect()]
    table = cw.compare(*by_sex, methods=methods, param_grid={"pairs": ["between", "within"]})
    assert row_labels(cw.plot.forest(table))[2:] == [
        "RelativeEffect (null_value=0.4, pairs=between)",
        "RelativeEffect (null_value=0.4, pairs=within)",
        "CKHEffect",
    ]


def test_methods_that_do_not_differ_keep_their_numbers(by_sex):
    table = cw.compare(*by_sex, methods=[*LISTED, cw.RelativeEffect()])
    assert row_labels(cw.plot.forest(table)) == [
        "RelativeEffect-1 (weighting=cluster)",
        "RelativeEffect (weighting=observation)",
        "RelativeEffect-3 (weighting=cluster)",
    ]


def test_a_grid_stacked_under_a_plain_table(by_sex):
    grid = {"pairs": ["between", "within"]}
    tables = {
        "a": cw.compare(*by_sex, methods=cw.RelativeEffect()),
        "b": cw.compare(*by_sex, methods=cw.RelativeEffect(), param_grid=grid),
    }
    expected = ["a", "b (pairs=between)", "b (pairs=within)"]
    assert row_labels(cw.plot.forest(pd.concat(tables))) == expected


def test_curves_of_listed_methods(tmp_path):
    design = cw.simulation.IgnorableDesign(shift=0.5)
    options = {"n_replications": 5, "random_state": 0, "cache": tmp_path}
    named = cw.simulation.power_curve(design, [12, 24], dict(enumerate(LISTED)), **options)
    stored = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    table = cw.simulation.power_curve(design, [12, 24], LISTED, **options)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()} == stored
    assert list(table) == [*named, "parameters"]
    assert table.method.tolist() == ["RelativeEffect-1", "RelativeEffect-2"] * 2
    ax = cw.plot.curves(table, "n_clusters", "power")
    assert legend_labels(ax) == [
        "RelativeEffect (weighting=cluster)",
        "RelativeEffect (weighting=observation)",
    ]
    assert ax.containers[1][0].get_ydata().tolist() == table.power[1::2].tolist()


def contrasts(pups, word, kind):
    groups = pd.Categorical.from_codes(pd.factorize(pups.treatment)[0], [word, "run", "walk"])
    if kind == "pairwise":
        return cw.PairwiseEffects().fit(pups.weight, groups, pups.litter).summary()
    if kind == "shift":
        options = {"estimator": cw.LocationShift(kind="mean"), "contrast": "all"}
        return cw.screen(pups[["weight"]], groups, pups.litter, **options)
    return cw.screen(pups[["weight"]], groups, pups.litter, contrast=kind)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pairwise", "reference", "shift"])
@pytest.mark.parametrize("word", WORDS)
def test_a_group_is_drawn_alike_whatever_it_is_called(pups, word, kind):
    def written(word):
        ax = cw.plot.forest(contrasts(pups, word, kind))
        return [*row_labels(ax), ax.get_xlabel(), *(text.get_text() for text in ax.texts)]

    assert written(word) == [text.replace("nap", word) for text in written("nap")]


@pytest.mark.parametrize(("word", "others"), [("nap", "rest"), ("rest", "all others")])
def test_each_group_against_the_rest(pups, word, others):
    ax = cw.plot.forest(contrasts(pups, word, "rest"))
    assert row_labels(ax) == [f"weight, {group} vs {others}" for group in (word, "run", "walk")]
    assert {f"← {others} larger", "group larger →"} <= set(texts(ax))


@pytest.mark.parametrize(
    ("word", "kind"), [("first", "pairwise"), ("second", "pairwise"), ("group", "rest")]
)
def test_the_axis_does_not_seem_to_name_one_of_the_groups(pups, word, kind):
    ends = [text for text in texts(cw.plot.forest(contrasts(pups, word, kind))) if "larger" in text]
    assert len(ends) == 2
    assert not {f"← {word} larger", f"{word} larger →"} & set(ends)


def test_two_groups_with_a_separator_in_a_label(pups):
    def ends(estimator, first):
        groups = pups.sex.map({"Female": first, "Male": "z"})
        ax = cw.plot.forest(estimator.fit(pups.weight, groups, pups.litter).summary())
        return [text for text in texts(ax) if "larger" in text]

    assert ends(cw.RelativeEffect(), "a − b") == ["← a − b larger", "z larger →"]
    assert ends(cw.LocationShift(), "x < 5") == ["← x < 5 larger", "z larger →"]
    # "P(x < 5 < z)" can be read in two ways, so no side is named.
    assert ends(cw.RelativeEffect(), "x < 5") == []


def test_columns_and_factors_named_like_our_own(pups):
    X = pups[["weight"]].set_axis(["RelativeEffect"], axis=1)
    table = cw.screen(X, pups.treatment, pups.litter, contrast="all")
    assert row_labels(cw.plot.forest(table))[0] == "RelativeEffect, Control vs High"
    factors = pups[["treatment", "sex"]].set_axis(["group1", "group2"], axis=1)
    table = cw.FactorialEffects().fit(pups.weight, factors, pups.litter).summary()
    assert row_labels(cw.plot.forest(table))[0] == "Control, Female"


def test_rows_that_differ_only_in_direction_each_say_theirs(by_sex):
    fits = [cw.RelativeEffect(reference=sex).fit(*by_sex) for sex in ("Female", "Male")]
    assert row_labels(cw.plot.forest(pd.concat(fit.summary() for fit in fits))) == [
        "P(Female < Male) + ½ P(tie)",
        "P(Male < Female) + ½ P(tie)",
    ]
