"""Which column of scores belongs to which class."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import special
from sklearn import metrics

import clusterwmw as cw
from clusterwmw.metrics import auc_table, clustered_auc, compare_auc, roc_curve

RNG = np.random.default_rng(3)
CODES, USERS = RNG.integers(3, size=450), RNG.integers(50, size=450)
LOGITS = RNG.normal(size=(450, 3)) + np.diag([0.6, 1.2, 2.0])[CODES]
PROBA = special.softmax(LOGITS, axis=1)
EACH = [metrics.roc_auc_score(k == CODES, PROBA[:, k]) for k in range(3)]
MEAN = pytest.approx(metrics.roc_auc_score(CODES, PROBA, multi_class="ovr"))
WORDS = ["small", "medium", "large"]
SIZES = np.array(WORDS)[CODES]
YES = (CODES == 2).astype(int)
BOTH = np.c_[1 - PROBA[:, 2], PROBA[:, 2]]
BY_ROW = {"clusters": USERS, "weighting": "observation"}


def frame(scores, names):
    return pd.DataFrame(scores, columns=names)


def without(code):
    """Return the rows of a fold that lacks a class, and the AUCs of the two others in it."""
    rows, others = code != CODES, [k for k in range(3) if k != code]
    each = [metrics.roc_auc_score(CODES[rows] == k, PROBA[rows, k]) for k in others]
    return rows, each, {"clusters": USERS[rows], "weighting": "observation"}


@pytest.mark.parametrize(
    ("classes", "names"),
    [
        (WORDS, [".pred_small", ".pred_medium", ".pred_large"]),
        (WORDS, ["SMALL", "Medium", "large"]),
        (WORDS, ["P(small)", "P(medium)", "P(large)"]),
        (WORDS, [("p", word) for word in WORDS]),
        (["very low", "low", "not low"], ["very.low_p", "low_p", "not.low_p"]),
        (["b", "a", "ab"], ["probb", "proba", "probab"]),
        (["a", "A", "b"], ["p_a", "p_A", "p_b"]),
        (["A-", "A+", "B"], ["p_a-", "p_a+", "p_b"]),
        ([11, 1, 111], ["prob_11", "prob_1", "prob_111"]),
        ([1, -1, 0], ["P_1", "P_-1", "P_0"]),
        ([3, 1, 2], ["3", "1", "2"]),
        (["3", "1", "2"], [3, 1, 2]),
        ([3.0, 1.0, 2.0], ["class3", "class1", "class2"]),
        ([2, 0, 1], [2, 0, 1]),
    ],
)
def test_names_that_spell_the_classes_match_in_silence(classes, names):
    y, table = np.array(classes)[CODES], frame(PROBA, names)
    assert clustered_auc(y, table, **BY_ROW) == MEAN
    assert auc_table(y, table, **BY_ROW).auc.item() == MEAN
    one = auc_table(y, table, pos_label=classes[0], **BY_ROW)
    assert one.auc.item() == pytest.approx(EACH[0])


@pytest.mark.parametrize("classes", [[0, 1, 2], [1, 2, 3], [-1, 0, 1], ["a", "b", "c"]])
@pytest.mark.parametrize("library", ["numpy", "pandas", "polars"])
def test_default_names_follow_the_sorted_classes_in_silence(classes, library):
    table = PROBA if library == "numpy" else pytest.importorskip(library).DataFrame(PROBA)
    y = np.array(classes)[CODES]
    assert clustered_auc(y, table, **BY_ROW) == MEAN
    one = auc_table(y, table, pos_label=classes[1], **BY_ROW)
    assert one.auc.item() == pytest.approx(EACH[1])


@pytest.mark.parametrize("table", [PROBA, pd.DataFrame(PROBA), frame(PROBA, list("xyz"))])
def test_labels_name_the_columns_in_any_order(table):
    given = {"labels": WORDS, **BY_ROW}
    assert clustered_auc(SIZES, table, **given) == MEAN
    assert auc_table(SIZES, table, **given).auc.item() == MEAN
    assert auc_table(SIZES, {"a": table, "b": PROBA}, **given).auc.tolist() == [MEAN, MEAN]
    given["pos_label"] = "small"
    expected = metrics.roc_curve(CODES == 0, PROBA[:, 0], drop_intermediate=False)[1]
    assert roc_curve(SIZES, table, **given).tpr.to_numpy() == pytest.approx(expected)
    assert compare_auc(SIZES, table, LOGITS, **given).auc_a == pytest.approx(EACH[0])
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = cw.plot.roc(SIZES, table, **given)
    pyplot.close(ax.figure)
    assert f"AUC {EACH[0]:.2f}" in ax.get_legend().get_texts()[0].get_text()


def test_labels_may_be_dates():
    days = np.array(["2020-03-01", "2020-01-01", "2020-02-01"], "datetime64[D]")
    assert clustered_auc(pd.Series(days[CODES]), PROBA, labels=days, **BY_ROW) == MEAN


@pytest.mark.parametrize(
    ("y", "table", "message"),
    [
        (CODES, frame(PROBA, list("xyz")), r"\['x', 'y', 'z'\] are read as the classes \[0, 1, 2"),
        (CODES + 1, pd.DataFrame(PROBA).add_prefix("prob_"), "just the sorted order"),
        (pd.Categorical.from_codes(2 - CODES, list("cba"), ordered=True), PROBA, "categories"),
    ],
)
def test_a_doubtful_order_warns_until_labels_settle_it(y, table, message):
    with pytest.warns(UserWarning, match=message):
        assert clustered_auc(y, table, **BY_ROW) == MEAN
    assert clustered_auc(y, table, labels=sorted(set(y)), **BY_ROW) == MEAN


def test_numbers_as_text_sort_differently():
    y, proba = np.arange(450) % 11, RNG.dirichlet(np.ones(11), size=450)
    with pytest.warns(UserWarning, match="numbers written as text"):
        clustered_auc(y.astype(str), pd.DataFrame(proba), **BY_ROW)


def test_labels_against_the_names_warn():
    with pytest.warns(UserWarning, match="as `labels` says"):
        assert clustered_auc(SIZES, frame(PROBA, sorted(WORDS)), labels=WORDS, **BY_ROW) == MEAN


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (frame(PROBA, ["p_small", "p_med", "p_large"]), {}, "p_med.*'medium'.*only in part"),
        (frame(PROBA, ["large", "large", "small"]), {}, "only in part"),
        (frame(PROBA[:, [0, 1, 2, 0]], [*WORDS, "small"]), {}, "has 4 for 3 classes"),
        (frame(np.c_[PROBA, LOGITS], [a + b for a in "pq" for b in WORDS]), {}, "has 6 for 3"),
        (PROBA[:, :0], {}, "has 0 for 3 classes"),
        (PROBA, {"labels": WORDS[:2]}, "3 columns for the 2 labels"),
        (PROBA, {"labels": ["small", "small", "large"]}, "distinct"),
        (PROBA, {"labels": ["small", None, "large"]}, "not missing"),
        (PROBA, {"labels": ["small", "mid", "large"]}, r"\['medium'\], which have no column"),
        (PROBA, {"labels": set(WORDS)}, "must list the class"),
        (PROBA, {"labels": "abc"}, "must list the class"),
    ],
)
def test_refusals(table, settings, message):
    with pytest.raises(ValueError, match=message):
        clustered_auc(SIZES, table, **settings, **BY_ROW)


@pytest.mark.parametrize("lacking", range(3))
def test_a_fold_that_lacks_a_class(lacking):
    rows, each, given = without(lacking)
    y, proba = CODES[rows] + 1, PROBA[rows]
    assert clustered_auc(y, proba, labels=[1, 2, 3], **given) == pytest.approx(np.mean(each))
    named = frame(proba, [1, 2, 3])
    assert clustered_auc(y, named, pos_label=y.min(), **given) == pytest.approx(each[0])
    with pytest.warns(UserWarning, match=f"only the column of {y.max()} is scored"):
        assert clustered_auc(y, named, **given) == pytest.approx(each[1])
    with pytest.warns(UserWarning, match="numbered by position"):
        assert clustered_auc(y - 1, pd.DataFrame(proba), **given) == pytest.approx(each[1])
    with pytest.warns(UserWarning, match="one model's scores"):
        auc_table(y, pd.DataFrame(proba), **given)
    # With classes from 1, pandas' numbers are off by one: neither outcome may be silent.
    for table in (proba, pd.DataFrame(proba), pd.DataFrame(proba).add_prefix("column_")):
        with pytest.raises((ValueError, UserWarning), match="`labels`"):
            clustered_auc(y, table, **given)


@pytest.mark.parametrize("classes", [[0, 1], [1, 2], [-1, 1], [False, True], ["no", "yes"]])
@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame, np.float32, lambda x: x.round(2)])
@pytest.mark.filterwarnings("ignore:An AUC is within")
def test_a_whole_binary_predict_proba(classes, wrap):
    y, both = np.array(classes)[YES], wrap(BOTH)
    score = np.asarray(both)[:, 1]
    expected = pytest.approx(metrics.roc_auc_score(YES, score))
    assert clustered_auc(y, both, **BY_ROW) == expected
    assert clustered_auc(y, both, pos_label=classes[0], **BY_ROW) == expected
    assert auc_table(y, {"a": both, "b": score}, **BY_ROW).auc.tolist() == [expected] * 2
    assert compare_auc(y, both, LOGITS[:, 2], **BY_ROW).auc_a == expected
    assert_frame_equal(roc_curve(y, both, **BY_ROW), roc_curve(y, score, **BY_ROW))


def test_binary_columns_by_name_with_a_missing_row():
    table = frame(BOTH[:, ::-1].copy(), ["prob_1", "prob_0"])
    table.iloc[0] = np.nan
    found = clustered_auc(YES == 1, table, nan_policy="omit", **BY_ROW)
    assert found == pytest.approx(metrics.roc_auc_score(YES[1:], BOTH[1:, 1]))


@pytest.mark.parametrize("models", [PROBA[:, 1:], 0.5 + LOGITS[:, 1:] / 2000])
def test_two_models_are_not_taken_for_one(models):
    each = pytest.approx([metrics.roc_auc_score(YES, x) for x in models.T])
    for table in (frame(models, ["model_0", "model_1"]), pd.DataFrame(models)):
        assert auc_table(YES, table, **BY_ROW).auc.tolist() == each
    for table in (models, frame(models, ["model_0", "model_1"])):
        with pytest.raises(ValueError, match="do not sum to 1"):
            clustered_auc(YES, table, **BY_ROW)
    with pytest.warns(UserWarning, match="do not sum to 1"):
        clustered_auc(YES, pd.DataFrame(models), **BY_ROW)


def test_one_model_is_not_taken_for_two_in_silence():
    with pytest.warns(UserWarning, match="look like one model's"):
        table = auc_table(YES, pd.DataFrame(BOTH), **BY_ROW)
    assert table.auc[1] == pytest.approx(EACH[2])
    assert auc_table(YES, pd.DataFrame(BOTH), labels=[0, 1], **BY_ROW).auc.item() == table.auc[1]


@pytest.mark.parametrize("names", [["a", "b", "c"], range(3), ["m0", "m1", "m2"]])
@pytest.mark.parametrize("stray", [2, -9])
def test_models_and_a_stray_label(names, stray):
    y, models = np.r_[stray, stray, YES[2:]], frame(special.expit(LOGITS), names)
    with pytest.warns(UserWarning, match=rf"{stray} \(2 rows\).*models"):
        auc_table(y, models, **BY_ROW)


def test_models_with_pos_label_among_several_classes():
    table = auc_table(SIZES, frame(LOGITS, ["a", "b", "c"]), pos_label="large", **BY_ROW)
    assert table.auc.tolist() == pytest.approx([metrics.roc_auc_score(YES, x) for x in LOGITS.T])


def test_each_table_of_a_dict_is_matched_by_itself():
    tables = {"a": frame(PROBA, WORDS).add_prefix("p_"), "b": PROBA[:, ::-1]}
    assert auc_table(SIZES, tables, **BY_ROW).auc.tolist() == [MEAN, MEAN]
    with pytest.warns(UserWarning, match=r"scores\['c'\]"):
        auc_table(SIZES, tables | {"c": frame(PROBA, list("xyz"))}, **BY_ROW)


def test_a_lone_column_of_the_other_class():
    y, no = np.array(["no", "yes"])[YES], pd.Series(BOTH[:, 0], name=".pred_no")
    with pytest.warns(UserWarning, match="read as the score of the class 'yes'"):
        clustered_auc(y, no, **BY_ROW)
    for labels in (["no"], ["yes", "no"]):
        with pytest.raises(ValueError, match="`pos_label`"):
            clustered_auc(y, no, labels=labels, **BY_ROW)
    assert clustered_auc(y, no, pos_label="no", **BY_ROW) == pytest.approx(EACH[2])
    assert clustered_auc(y, BOTH[:, 1], labels=["no", "yes"], **BY_ROW) == pytest.approx(EACH[2])


@pytest.mark.parametrize("name", ["clusters", "y_true", "counts", "sample_weight", "score", "1"])
def test_a_models_name_is_only_text(name):
    ones, gappy = np.ones(450), np.where(np.arange(450) < 90, np.nan, LOGITS[:, 2])
    given = {"counts": ones, "sample_weight": ones, **BY_ROW}
    models = {name: gappy, 1: PROBA[:, 2]}
    expected = [metrics.roc_auc_score(YES[90:], x[90:]) for x in models.values()]
    for scores in (models, pd.DataFrame(models)):
        table = auc_table(YES, scores, nan_policy="omit", **given)
        assert table.auc.tolist() == pytest.approx(expected)
        with pytest.raises(ValueError, match=rf"90 in scores\['{name}'\], 0 in scores\[1\]"):
            auc_table(YES, scores, **given)
    with pytest.raises(ValueError, match=rf"scores\['{name}'\] has 449"):
        auc_table(YES, models | {name: gappy[1:]}, **given)
    with pytest.raises(ValueError, match="indexes"):
        auc_table(pd.Series(YES), models | {name: pd.Series(ones)[::-1]}, **given)


def test_models_that_print_alike_stay_apart():
    table = auc_table(YES, {1: LOGITS[:, 1], "1": PROBA[:, 1]}, contrast="all", **BY_ROW)
    assert (table.index.item(), table.direction.item()) == ((1, "1"), "AUC of '1' − AUC of 1")


@pytest.mark.parametrize("classes", [["all others", "rest", "work"], ["a", "b", "rest"]])
def test_a_class_called_rest(classes):
    y = np.array(classes)[CODES]
    assert auc_table(y, frame(PROBA, classes), **BY_ROW).auc.item() == MEAN
    for label, expected in zip(classes, EACH, strict=True):
        assert auc_table(y, PROBA, pos_label=label, **BY_ROW).auc.item() == pytest.approx(expected)
