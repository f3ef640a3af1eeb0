"""`by` and `data` in the metrics."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

from clusterwmw import metrics
from tests.helpers import quietly

RNG = np.random.default_rng(0)
N = 900
GRADE = RNG.integers(3, size=N)
CLASSES = ["p_a", "p_b", "p_c"]
MODELS = ["old", "new", "large"]
ROWS = pd.DataFrame(
    {
        "site": RNG.choice(list("xyz"), N),
        "ill": GRADE > 0,
        "grade": np.array(list("abc"))[GRADE],
        "patient": RNG.integers(60, size=N),
        "weight": RNG.integers(4, size=N),
        "times": RNG.integers(1, 3, size=N),
    }
)
ROWS[MODELS] = np.outer(GRADE, [0.2, 0.5, 0.6]) + RNG.normal(size=(N, 3))
ROWS[CLASSES] = special.softmax(np.eye(3)[GRADE] + RNG.normal(size=(N, 3)), axis=1)
JOINT = ["ci_low", "ci_high", "pvalue_adjusted"]


def table(data=ROWS, y_true="ill", scores=MODELS, **options):
    return metrics.auc_table(y_true, scores, clusters="patient", data=data, **options)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_names_give_what_their_columns_give(container):
    data = container(ROWS.to_dict("list"))
    named = {"clusters": "patient", "counts": "times", "data": data}
    given = {"clusters": ROWS.patient, "counts": ROWS.times}
    assert metrics.clustered_auc(
        "grade", CLASSES[::-1], sample_weight="weight", **named
    ) == metrics.clustered_auc(ROWS.grade, ROWS[CLASSES], sample_weight=ROWS.weight, **given)
    assert metrics.compare_auc("ill", "old", "new", **named) == metrics.compare_auc(
        ROWS.ill, ROWS.old, ROWS.new, **given
    )
    curve = metrics.roc_curve("ill", "old", **named)
    assert_frame_equal(curve, metrics.roc_curve(ROWS.ill, ROWS.old, **given))
    for names, columns in [
        (MODELS, ROWS[MODELS]),
        ("new", ROWS.new),
        ({1: "old", "b": ROWS.new.to_numpy()}, {1: ROWS.old, "b": ROWS.new}),
    ]:
        found = metrics.auc_table("ill", names, **named)
        assert_frame_equal(found, metrics.auc_table(ROWS.ill, columns, **given))


def test_labels_are_not_names():
    data, labels = ROWS.assign(a=0, b=0, c=0), list("cba")
    found = table(data, "grade", {"model": CLASSES[::-1]}, labels=labels)
    assert_frame_equal(found, table(data, "grade", {"model": CLASSES}))


@pytest.mark.parametrize("scores", ["nwe", ["old", "nwe"], {"model": "nwe"}])
def test_mistaken_names(scores):
    with pytest.raises(ValueError, match="Did you mean 'new'"):
        table(scores=scores)
    with pytest.raises(ValueError, match="`data=`"):
        metrics.auc_table(ROWS.ill, scores, clusters=ROWS.patient)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weighting": "observation", "sample_weight": "weight", "counts": "times"},
        {"pairs": "within", "pos_label": False},
        {"y_true": "grade", "scores": CLASSES},
        {"contrast": "all"},
        {"contrast": "reference", "reference": "new"},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_level_is_the_call_on_its_rows(options):
    data = ROWS.assign(old=ROWS.old.where(ROWS.index % 9 > 0))
    options = options | {"nan_policy": "omit"}
    found, joint = table(data, by="site", **options), JOINT if "contrast" in options else []
    assert found.index.unique("site").tolist() == list("xyz")
    for site, rows in data.groupby("site"):
        alone = table(rows, **options).drop(columns=joint)
        assert_frame_equal(found.loc[site].drop(columns=joint), alone, check_exact=True)


def test_one_pair_in_each_level_is_bonferronis_t_test():
    data = ROWS.assign(site=ROWS.site.where(ROWS.index > 1, "thin"))
    with pytest.warns(UserWarning, match="1 of 4 rows need care"):
        found = table(data, scores=MODELS[:2], contrast="all", by="site").dropna()
    assert_allclose(found.pvalue_adjusted, np.minimum(3 * found.pvalue, 1))
    margin = stats.t.ppf(1 - 0.025 / 3, found.df) * found.std_error
    assert_allclose(found.ci_high - found.ci_low, 2 * margin)


def test_intervals_agree_with_the_adjusted_pvalues():
    found = table(contrast="all", by="site")
    assert_allclose(
        found.pvalue_adjusted["x"],
        np.minimum(3 * table(ROWS[ROWS.site == "x"], contrast="all").pvalue_adjusted, 1),
    )
    row = found.pvalue_adjusted.idxmin()
    edge = table(contrast="all", by="site", confidence_level=1 - found.pvalue_adjusted[row])
    assert abs(edge.loc[row, ["ci_low", "ci_high"]]).min() < 1e-6


@pytest.mark.parametrize(
    "options", [{}, {"contrast": "all"}, {"y_true": "grade", "pos_label": "a"}], ids=list
)
def test_a_level_without_a_class_that_it_needs(options):
    data = ROWS[(ROWS.site != "x") | ROWS.ill]
    with pytest.warns(UserWarning, match="3 of 9 rows need care") as caught:
        found = table(data, by="site", **options)
    assert len(caught) == 1
    assert found.loc["x"].select_dtypes("number").isna().all(axis=None)
    assert found.loc["x"].note.str.contains("found 1|positive class 'a'").all()
    others = table(data[data.site != "x"], by="site", **options)
    assert_frame_equal(found[3:], others, check_dtype=False)


def test_columns_stay_classes_in_a_level_that_has_only_two():
    data = ROWS[(ROWS.site != "x") | (ROWS.grade != "c")]
    with pytest.warns(UserWarning, match="lacks some of the 3 classes.*level 'x'"):
        found = table(data, "grade", CLASSES, by="site")
    rows = data[data.site == "x"]
    each = [
        metrics.clustered_auc(rows.grade == x, rows[f"p_{x}"], clusters=rows.patient) for x in "ab"
    ]
    assert_allclose(found.auc["x"], [np.mean(each)])


def test_missing_misaligned_and_clashing_levels():
    data = ROWS.assign(model=ROWS.site.where(ROWS.patient > 5))
    with pytest.raises(ValueError, match="in by"):
        table(data, by="model")
    found = table(data, by="model", nan_policy="omit")
    assert_frame_equal(found, table(data.dropna(), by="model"))
    assert found.index.names == ["by_model", "model"]
    with pytest.raises(ValueError, match="indexes"):
        metrics.auc_table(GRADE > 0, {"a": ROWS.old}, clusters=range(N), by=ROWS.site[::-1])
    with pytest.raises(ValueError, match=r"^`pos_label` must be"):
        quietly(table, by="site", pos_label="yes")
