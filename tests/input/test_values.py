from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import clusterwmw as cw
from tests.helpers import make_sample, numbers

_, GROUPS, CLUSTERS = SAMPLE = make_sample(0, n_values=12)
VALUES = SAMPLE[0].astype(np.int64)
GRADES = list("zyxwvutsrqpo")  # in an order that is not the alphabet's
DATES = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(VALUES, unit="D"))


def graded():
    return pd.Categorical.from_codes(VALUES, GRADES, ordered=True)


FORMS = {
    "list": VALUES.tolist,
    "tuple": lambda: tuple(VALUES / 2),
    "list of rows": VALUES[:, None].tolist,
    "float16": lambda: VALUES.astype(np.float16),
    "longdouble": lambda: 1 + VALUES * np.finfo(np.longdouble).eps,
    "uint8": lambda: (VALUES * 23).astype(np.uint8),
    "int8": lambda: (VALUES * 23 - 128).astype(np.int8),
    "big-endian": lambda: VALUES.astype(">f8"),
    "column vector": lambda: VALUES[:, None],
    "sparse column": lambda: sparse.csr_matrix(VALUES[:, None]),
    "nothing masked": lambda: np.ma.array(VALUES),
    "series": lambda: pd.Series(VALUES),
    "index": lambda: pd.Index(VALUES),
    "frame": lambda: pd.DataFrame({"x": VALUES}),
    "sparse series": lambda: pd.Series(VALUES, dtype="Sparse[int]"),
    "nullable float": lambda: pd.Series(VALUES / 4, dtype="Float64"),
    "arrow float": lambda: pd.Series(VALUES / 4, dtype="double[pyarrow]"),
    "arrow array": lambda: pa.array(VALUES),
    "arrow table": lambda: pa.table({"x": VALUES}),
    "polars": lambda: pl.Series(VALUES),
    "polars frame": lambda: pl.DataFrame({"x": VALUES}),
    "polars decimal": lambda: pl.Series([Decimal(int(v)) / 4 for v in VALUES]),
    "infinities": lambda: np.select([VALUES == 0, VALUES == 11], [-np.inf, np.inf], VALUES),
    "signed zeros": lambda: np.where((VALUES == 0) & (GROUPS == 1), -0.0, VALUES),
    "past 2**53": lambda: VALUES + 2**62,
    "past 2**63": lambda: VALUES.astype(np.uint64) + np.uint64(2**63),
    "past 2**64": lambda: [int(v) + 2**70 for v in VALUES],
    "both sides of 2**63": lambda: [int(v) + 2**63 if v else -1 for v in VALUES],
    "past 2**53 beside a float": lambda: [int(v) + 2**60 if v else 0.5 for v in VALUES],
    "past 2**53, nullable": lambda: pd.Series(VALUES + 2**62, dtype="Int64"),
    "past 2**53, arrow": lambda: pd.Series(VALUES + 2**62, dtype="int64[pyarrow]"),
    "past 2**53, text": lambda: (VALUES + 2**62).astype(str),
    "decimals": lambda: [1 + Decimal(int(v)) / 10**20 for v in VALUES],
    "fractions": lambda: [Fraction(int(v), 7) for v in VALUES],
    "text": lambda: [f" {v}" for v in VALUES],
    "text series": lambda: pd.Series([f"{v}e-1\xa0" for v in VALUES], dtype="string"),
    "text and numbers": lambda: [str(v) if g else v for v, g in zip(VALUES, GROUPS, strict=True)],
    "bytes": lambda: VALUES.astype("S"),
    "dates": lambda: DATES,
    "nanoseconds": lambda: (VALUES + 17 * 10**17).astype("datetime64[ns]"),
    "date objects": lambda: list(DATES.dt.date),
    "time zone": lambda: DATES.dt.tz_localize("UTC"),
    "periods": lambda: DATES.dt.to_period("D"),
    "arrow dates": lambda: DATES.astype("timestamp[ns][pyarrow]"),
    "polars dates": lambda: pl.Series(list(DATES.dt.date)),
    "durations": lambda: DATES - DATES[0],
    "duration objects": lambda: [np.timedelta64(v, "h") for v in VALUES],
    "ordered categorical": graded,
    "polars enum": lambda: pl.Series(list(graded()), dtype=pl.Enum(GRADES)),
    "arrow dictionary": lambda: pa.array(graded()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_result(form):
    fit = cw.ICSRelativeEffect().fit(FORMS[form](), GROUPS, CLUSTERS)
    assert_array_equal(numbers(fit), numbers(cw.ICSRelativeEffect().fit(*SAMPLE)))


@pytest.mark.parametrize(
    "convert", [np.asarray, list, pl.Series, lambda x: pd.array(x, dtype="boolean")]
)
def test_booleans(convert):
    fit = cw.ICSRelativeEffect().fit(convert(VALUES > 5), GROUPS, CLUSTERS)
    assert fit.effect_ == cw.ICSRelativeEffect().fit(1.0 * (VALUES > 5), GROUPS, CLUSTERS).effect_


@pytest.mark.parametrize("offender", ["1,5", "<0.1", "mild", "1_000", "NA", "5%", "1 000"])
@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
def test_other_text_is_quoted_with_a_remedy(offender, nan_policy):
    values = [*map(str, VALUES[1:]), offender]
    with pytest.raises(ValueError, match=f"'{offender}'.*ordered=True"):
        cw.ICSRelativeEffect(nan_policy=nan_policy).fit(values, GROUPS, CLUSTERS)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (graded().as_unordered(), "unordered.*'z'.*ordered=True"),
        (pl.Series(list(graded()), dtype=pl.Categorical), "unordered"),
        (VALUES + 1j, r"\+1j.*real numbers"),
        ([DATES[0], *VALUES[1:]], "Timestamp"),
        ([DATES[0].tz_localize("UTC"), *DATES[1:]], "no common order"),
        ([[1, 2], *VALUES[1:]], "one number in each row"),
        (np.c_[VALUES, VALUES], "one column.*screen"),
        (VALUES.reshape(-1, 1, 1), "shape"),
        ("weight", "one entry for each row"),
        (set(VALUES), "one entry for each row"),
        (3.0, "one entry for each row"),
    ],
)
def test_unrankable_values(values, message):
    with pytest.raises(ValueError, match=message):
        cw.ICSRelativeEffect().fit(values, GROUPS, CLUSTERS)


def test_the_arguments_are_not_changed():
    values = np.where(np.arange(len(VALUES)) == 3, None, VALUES)
    arguments = np.ma.array(values, mask=VALUES == 1), GROUPS.copy(), CLUSTERS.copy()
    cw.compare(*arguments, nan_policy="omit", reference=1, random_state=0)
    for argument, original in zip(arguments, (values.copy(), GROUPS, CLUSTERS), strict=True):
        assert_array_equal(np.asarray(argument), original)
        assert argument.flags.writeable
    assert sum(value is None for value in values) == 1


@pytest.mark.parametrize(
    "form",
    [
        "float16",
        "longdouble",
        "int8",
        "signed zeros",
        "infinities",
        "past 2**63",
        "nanoseconds",
        "durations",
    ],
)
def test_long_tied_columns_of_every_type(form):
    # From a few thousand rows on, tied values are hashed instead of sorted.
    columns = (np.tile(column, 100) for column in (FORMS[form](), GROUPS, CLUSTERS))
    expected = cw.ICSRelativeEffect().fit(*SAMPLE, counts=np.full(len(VALUES), 100))
    assert_array_equal(numbers(cw.ICSRelativeEffect().fit(*columns)), numbers(expected))
