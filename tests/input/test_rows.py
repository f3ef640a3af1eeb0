"""Missing entries, alignment, the least data, and parameters."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import clusterwmw as cw
from tests.helpers import ALL_GROUP_ESTIMATORS, each, make_sample, numbers, quietly

NAMES = ["values", "groups", "clusters"]
VALUES, GROUPS, CLUSTERS = SAMPLE = [column.astype(np.int64) for column in make_sample(0)]
GONE = CLUSTERS == 2  # a whole cluster, so that its label has to go too


def with_holes(column, hole):
    return [hole if gone else entry for entry, gone in zip(column.tolist(), GONE, strict=True)]


HOLES = {
    "nan": lambda x: np.where(GONE, np.nan, x),
    "None": lambda x: with_holes(x, None),
    "NA": lambda x: with_holes(x, pd.NA),
    "nan beside large integers": lambda x: with_holes(x + 2**60, np.nan),
    "nullable": lambda x: pd.array(with_holes(x + 2**60, None), dtype="Int64"),
    "NaT": lambda x: np.where(GONE, np.datetime64("NaT", "D"), x.astype("datetime64[D]")),
    "masked": lambda x: np.ma.array(x, mask=GONE),
    "masked in a list": lambda x: list(np.ma.array(x, mask=GONE)),
    "empty text": lambda x: with_holes(x.astype(str), ""),
    "blank text": lambda x: pd.Series(with_holes(x.astype(str), " \t"), dtype="string"),
    "categorical": lambda x: pd.Categorical(with_holes(x, None), ordered=True),
    "polars null": lambda x: pl.Series(with_holes(x + 2**60, None)),
    "polars nan": lambda x: pl.Series(np.where(GONE, np.nan, x)),
    "arrow null": lambda x: pa.array(with_holes(x + 2**60, None)),
    "arrow nan": lambda x: pa.array(np.where(GONE, np.nan, x)),
}


@pytest.mark.parametrize("hole", HOLES)
@pytest.mark.parametrize("argument", NAMES)
def test_missing_entries(argument, hole):
    arguments = dict(zip(NAMES, SAMPLE, strict=True))
    arguments[argument] = HOLES[hole](arguments[argument])
    with pytest.raises(ValueError, match=f'{GONE.sum()} in {argument}.*nan_policy="omit"'):
        cw.ICSRelativeEffect().fit(**arguments)
    fit = cw.ICSRelativeEffect(nan_policy="omit").fit(**arguments)
    assert_allclose(numbers(fit), numbers(cw.ICSRelativeEffect().fit(*(x[~GONE] for x in SAMPLE))))
    assert (fit.design_.n_omitted, fit.design_.n_clusters) == (GONE.sum(), 17)


def test_one_missing_column_makes_the_cluster_missing():
    clusters = pd.DataFrame({"site": with_holes(CLUSTERS % 3, None), "patient": CLUSTERS // 3})
    design = cw.ICSRelativeEffect(nan_policy="omit").fit(VALUES, GROUPS, clusters).design_
    assert (design.n_omitted, len(design.cluster_sizes)) == (GONE.sum(), 17)


def test_a_group_that_is_wholly_omitted_does_not_count():
    fit = cw.ICSRelativeEffect(nan_policy="omit")
    with pytest.warns(UserWarning, match="Every row of group -1"):
        fit.fit(with_holes(VALUES, None), with_holes(GROUPS, -1), CLUSTERS)
    assert fit.groups_ == (0, 1)


def test_unequal_lengths():
    n = len(VALUES)
    with pytest.raises(ValueError, match=f"values has {n}, groups has {n}, clusters has {n - 1}"):
        cw.ICSRelativeEffect().fit(VALUES, GROUPS, CLUSTERS[1:])


def test_indexes_that_differ(pups):
    with pytest.raises(ValueError, match="`values` and `groups` differ.*reindex.*to_numpy"):
        cw.ICSRelativeEffect().fit(pups.weight.sort_values(), pups.sex, pups.litter)
    shuffled = pups.sample(frac=1, random_state=0)
    fit = cw.ICSRelativeEffect().fit(shuffled.weight, shuffled.sex.to_numpy(), shuffled[["litter"]])
    assert fit.design_.n_rows == 322


@each(ALL_GROUP_ESTIMATORS)
@pytest.mark.parametrize("arguments", [([], [], []), ([None] * 4, [0, 0, 1, 1], range(4))])
def test_empty_input(estimator, arguments):
    with pytest.raises(ValueError, match="found 0 usable rows.*at least 3"):
        clone(estimator).set_params(nan_policy="omit").fit(*arguments)


@pytest.mark.parametrize(("kinds", "found"), [((0, 0, 2), "found 2"), ((5, 1, 0), "group 1 in 1")])
def test_too_few_clusters(kinds, found):
    with pytest.raises(ValueError, match=f"{found}.*at least 3 clusters.*at least 2"):
        cw.ICSRelativeEffect().fit(*make_sample(0, kinds))


def test_the_least_data():
    assert 0 < quietly(cw.ICSRelativeEffect().fit, *make_sample(0, (1, 1, 1))).pvalue_ <= 1


def test_clusters_are_required_except_by_brunner_munzel():
    with pytest.raises(ValueError, match="`clusters` is required"):
        cw.ICSRelativeEffect().fit(VALUES, GROUPS, None)
    ignored = cw.BrunnerMunzel().fit(VALUES, GROUPS, with_holes(CLUSTERS, None))
    assert ignored.pvalue_ == cw.BrunnerMunzel().fit(VALUES, GROUPS).pvalue_
    with pytest.raises(ValueError, match="found 1 in group 1.*at least 2"):
        cw.BrunnerMunzel().fit([1, 2, 3], [0, 0, 1])


@each(ALL_GROUP_ESTIMATORS)
def test_every_parameter_is_checked_before_the_data(estimator):
    for name in estimator.get_params():
        with pytest.raises(ValueError, match=rf"`{name}` must be .+; received \['bad'\]"):
            clone(estimator).set_params(**{name: ["bad"]}).fit(None, None, None)


@pytest.mark.parametrize(
    ("parameters", "allowed"),
    [
        ({"alternative": "two_sided"}, "'two-sided', 'greater', 'less'"),
        ({"confidence_level": 95}, "between 0 and 1"),
        ({"null_value": 0}, "between 0 and 1"),
        ({"null_value": np.nan}, "between 0 and 1"),
        ({"n_resamples": 1}, "at least 2"),
        ({"n_resamples": 1e4}, "integer"),
        ({"reference": pd.NA}, "one group's label"),
        ({"random_state": -1}, "non-negative"),
        ({"random_state": True}, "Generator"),
    ],
)
def test_bad_parameters_state_what_is_allowed(parameters, allowed):
    with pytest.raises(ValueError, match=allowed):
        cw.HoffmanWCR(**parameters).fit(*SAMPLE)
