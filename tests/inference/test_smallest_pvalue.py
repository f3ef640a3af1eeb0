"""The notes on the smallest p-value, against the p-values that data can give."""

import itertools
import re

import numpy as np
import pytest

import clusterwmw as cw
from tests.helpers import quietly
from tests.studies.designs import rows_of

FIRST, SECOND, BOTH = [1, 0], [0, 1], [1, 1]


def note(estimator, *data, **columns):
    return quietly(estimator.fit, *data, **columns).summary().note.item()


def stated(text):
    """Return the p-value that a note says a design cannot go below."""
    found = re.search(r"cannot reach .* at least (0\.\d+)", text)
    return float(found[1]) if found else 0.0


def replicates(n_clusters, shift):
    rows = np.arange(100 * n_clusters)
    return (
        np.random.default_rng(0).normal(size=len(rows)) + shift * (rows % 2),
        rows % 2,
        rows // 100,
    )


@pytest.mark.parametrize(("n_clusters", "smallest"), [(4, "0.10"), (5, "0.061"), (6, "0.037")])
@pytest.mark.parametrize("shift", [-12, 4, 12])
def test_the_ceiling_inside_clusters(n_clusters, smallest, shift):
    values, groups, clusters = data = replicates(n_clusters, shift)
    texts = [
        note(cw.RelativeEffect(pairs="within"), *data),
        note(cw.PairedEffect(), values[::2], values[1::2], clusters[::2]),
        quietly(cw.screen, *data, estimator=cw.RelativeEffect(pairs="within")).note.item(),
        quietly(
            cw.metrics.auc_table, groups, values, clusters=clusters, pairs="within"
        ).note.item(),
    ]
    for text in texts:
        assert f"{n_clusters} clusters that are all at {int(shift > 0)} is {smallest}." in text
        assert "still see the size of the gap" in text
    for remedy in (cw.RelativeEffect(), cw.LocationShift(kind="mean")):
        assert quietly(remedy.fit, *data).pvalue_ < 0.005


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        (replicates(4, 0), {}),
        (replicates(4, 1), {}),
        (replicates(30, 12), {}),
        (replicates(4, 12), {"alternative": "less"}),
        ((replicates(4, 12)[0] * np.repeat([1, 1, 1, -1], 100), *replicates(4, 0)[1:]), {}),
    ],
    ids=["no effect", "significant", "many clusters", "the other side", "one disagrees"],
)
def test_no_note_where_the_ceiling_is_not_the_cause(data, settings):
    assert "ceiling" not in note(cw.RelativeEffect(pairs="within", **settings), *data)


def test_the_ceiling_of_a_scale():
    clusters = np.arange(120) // 20
    data = clusters // 3, clusters // 3, clusters
    assert "the p-value stops at 0.070" in note(cw.RelativeEffect(), *data)
    assert "ceiling" not in note(cw.RelativeEffect(confidence_level=0.9), *data)


def test_three_against_three_by_every_route():
    values, groups, clusters = data = [1, 5, 2, 4, 3, 6], [0, 0, 0, 1, 1, 1], range(6)
    rows = np.arange(12)
    stratified = cw.RelativeEffect().fit(values * 2, groups * 2, rows, strata=rows // 6)
    texts = [
        *(note(x(), *data) for x in (cw.RelativeEffect, cw.PairwiseEffects, cw.LocationShift)),
        cw.screen(*data).note.item(),
        cw.metrics.auc_table(groups, values, clusters=clusters).note.item(),
        *stratified.by_stratum().note,
    ]
    assert all("without ties: its smallest p-value is at least 0.10." in x for x in texts)
    assert stratified.summary().note.item() == ""


def test_the_note_follows_the_level_the_side_and_the_ties():
    three, four = (
        ([1, 5, 2, 4, 3, 6, 0, 7][: 2 * n], np.arange(2 * n) // n, range(2 * n)) for n in (3, 4)
    )
    assert stated(note(cw.RelativeEffect(), *four)) == 0
    assert stated(note(cw.RelativeEffect(confidence_level=0.99), *four)) == 0.042
    assert stated(note(cw.RelativeEffect(confidence_level=0.8), *three)) == 0
    assert stated(note(cw.RelativeEffect(alternative="less"), *three)) == 0.051
    both = cw.screen(np.c_[three[0], [0, 1, 0, 1, 1, 0]], *three[1:])
    assert list(map(stated, both.note)) == [0.10, 0.070]


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    ("sizes", "pairs", "attained"),
    [
        ([FIRST] * 3 + [SECOND] * 3, "between", True),
        ([FIRST] * 2 + [SECOND] * 3, "between", True),
        ([BOTH] * 3, "between", True),
        ([BOTH, FIRST, SECOND, [0, 2]], "between", True),
        ([BOTH] * 3, "within", True),
        ([[2, 0], FIRST, [0, 2], SECOND], "between", False),
    ],
)
def test_the_stated_pvalue_against_every_order(sizes, pairs, attained, ties):
    groups, clusters = rows_of(np.array(sizes))
    n = len(groups)
    orders = itertools.product(range(n - 1), repeat=n) if ties else itertools.permutations(range(n))
    X = np.array([x for x in orders if len(set(x)) == max(x) + 1]).T
    table = quietly(cw.screen, X, groups, clusters, estimator=cw.RelativeEffect(pairs=pairs))
    claims = table.note.map(stated)
    assert 0.05 <= claims.min() <= claims.max() <= table.pvalue.min()
    assert not attained or claims.min() > 0.9 * table.pvalue.min()


@pytest.mark.parametrize("seed", range(24))
def test_no_values_go_below_the_stated_pvalue(seed):
    rng, pairs = np.random.default_rng(seed), ("between", "within")[seed % 3 == 0]
    held = [BOTH] * rng.integers(3, 6)
    if pairs == "between":
        held = [FIRST] * rng.integers(2, 4) + [SECOND] * rng.integers(2, 9)
    groups, clusters = rows_of(held * rng.integers(1, rng.integers(2, 5), (len(held), 2)))
    X = rng.normal(size=(len(groups), 2000)) + np.outer(groups, rng.uniform(-6, 6, 2000))
    X = np.round(X * rng.uniform(0.1, 1, 2000)) if seed % 2 else X
    estimator = cw.RelativeEffect(
        pairs=pairs,
        weighting=rng.choice(["cluster", "observation", "balanced"]),
        alternative=rng.choice(["two-sided", "greater", "less"]),
        confidence_level=1 - 1e-6,
    )
    weights = rng.integers(1, 3, len(held))[clusters]
    table = quietly(cw.screen, X, groups, clusters, estimator=estimator, sample_weight=weights)
    alike = table[table.note.str.contains("without ties") != seed % 2]
    assert 0 < alike.note.map(stated).max() <= alike.pvalue.min()


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "too_few"), [("sign", 5), ("rank", 7)])
def test_single_pairs_against_every_choice_of_signs(kind, too_few):
    def fits(n):
        for signs in itertools.product([-1, 1], repeat=n):
            differences = np.arange(1, n + 1) * signs
            yield quietly(cw.PairedEffect(kind=kind).fit, [0] * n, differences, range(n))

    pvalues, claims = zip(*((x.pvalue_, stated(x.report())) for x in fits(too_few)), strict=True)
    assert 0.98 * min(pvalues) < min(claims) <= max(claims) <= min(pvalues)
    pvalues, claims = zip(
        *((x.pvalue_, stated(x.report())) for x in fits(too_few + 1)), strict=True
    )
    assert max(claims) == 0 < min(pvalues) < 0.05
