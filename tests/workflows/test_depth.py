"""The warning of a screen whose groups differ in their rows' non-zero entries."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import clusterwmw as cw
from tests.helpers import each
from tests.studies import cells
from tests.workflows.test_compare import Negated
from tests.workflows.test_screen import with_repeated_entries

COUNTS, ARMS, DONORS, _ = cells.make_cells(0, donors=6, depth=2, changed=0, n_genes=300)
X, NAMES = COUNTS.toarray().astype(float), np.array(["shallow", "deep"])[ARMS]
FULL = np.c_[X, np.ones((len(X), 300))]


def said(table=X, groups=NAMES, clusters=DONORS, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cw.screen(table, groups, clusters, **settings)
    return [str(x.message) for x in caught if "depth" in str(x.message)]


def with_stored_zeros(table):
    matrix = sparse.csr_array(table + 1)
    matrix.data -= 1
    return matrix


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        sparse.csr_array,
        sparse.csc_matrix,
        with_repeated_entries,
        with_stored_zeros,
        lambda table: pd.DataFrame(table).astype({0: "Int64"}),
        lambda table: table > 0,
    ],
)
def test_one_warning_with_the_rows_own_numbers(convert):
    (text,) = said(convert(X), estimator=cw.RelativeEffect(weighting="observation"))
    shallow, deep = pd.Series((X > 0).sum(axis=1)).groupby(ARMS).mean()
    assert f"{deep:.1f} non-zero entries on average in group 'deep'" in text
    assert f"{shallow:.1f} in 'shallow'." in text


@each(
    [cw.RelativeEffect(alternative="greater"), cw.DuttaDattaTest(), cw.BrunnerMunzel(), Negated()]
)
def test_every_method_is_warned(estimator):
    assert len(said(X[:, :40], estimator=estimator)) == 1


def test_several_groups():
    groups = np.where(ARMS, "deep", np.where(DONORS < 3, "a", "b"))
    assert "in 2 of 3 contrasts" in said(groups=groups, contrast="all")[0]
    assert len(said(groups=groups, estimator=cw.DattaSattenTest())) == 1


def test_the_ceiling_inside_clusters_does_not_hide_a_large_difference():
    *data, _ = cells.make_cells(0, donors=4, paired=True, depth=4, changed=0, n_genes=300)
    assert said(*data, estimator=cw.RelativeEffect(pairs="within"))


def test_a_covariate_is_no_remedy():
    assert said(covariates=(X > 0).sum(axis=1))


@pytest.mark.parametrize(
    "table",
    [X[:, :19], -X, sparse.csr_array(-X), FULL, sparse.csr_array(FULL)],
    ids=["few columns", "negative", "negative and sparse", "mostly not zero", "the same, sparse"],
)
def test_other_tables_are_left_alone(table):
    assert not said(table)


def test_missing_entries_are_not_zeros():
    level = cells.make_cells(0, donors=6, changed=0, n_genes=300)[0].toarray().astype(float)
    level[(np.random.default_rng(0).random(level.shape) < 0.4) & (ARMS[:, None] == 1)] = np.nan
    level[0], groups = np.nan, np.where(np.arange(len(X)) == 5, np.nan, ARMS)
    for convert in (np.asarray, sparse.csr_array):
        assert not said(convert(level), groups, nan_policy="omit")
        assert said(convert(X + 0 * level), groups, nan_policy="omit")


def test_both_remedies_work():
    thinned = cells.thinned(COUNTS, ARMS, np.random.default_rng(0))
    for counts, by_depth, faulty in (
        (COUNTS, False, True),
        (COUNTS, True, False),
        (thinned, False, False),
    ):
        table, warned = cells.screen(counts, ARMS, DONORS, by_depth)
        assert warned == faulty == (table.pvalue_adjusted < 0.05).any()
