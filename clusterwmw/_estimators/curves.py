"""The tables of censored times: the rows of `describe`, and the two curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.paired_differences import as_float
from clusterwmw._estimators.description import Rows, as_duration
from clusterwmw._statistics.curves import Curve, quartiles, restricted_mean
from clusterwmw._statistics.survival import Restricted
from clusterwmw._typing import Array, Floats


def describe_times(sample: Restricted, curves: Sequence[Curve], sizes: Floats) -> Rows:
    """Describe each group's rows in the compared strata, given `compared_rows`."""
    horizon, rows = as_float(sample.horizon), {}
    for label, own, curve in zip(sample.layout.groups.tolist(), sizes, curves, strict=True):
        n_early = int(np.count_nonzero(curve.time < sample.horizon))
        times = [restricted_mean(curve, n_early, horizon), *quartiles(curve)]
        times = list(map(as_duration, times)) if curve.time.dtype.kind == "m" else times
        rows[label] = {
            "n_clusters": int(np.count_nonzero(own)),
            "n_rows": int(own.sum()),
            "n_events": int(curve.n_events.sum()),
            "n_censored": int(curve.n_censored.sum()),
            "n_events_before": int(curve.n_events[:n_early].sum()),
            "n_censored_before": int(curve.n_censored[:n_early].sum()),
            "survival": float(curve.survival[n_early - 1]) if n_early else 1.0,
            **dict(zip(("restricted_mean", "q1", "median", "q3"), times, strict=True)),
        }
    return rows


def curve_table(labels: Sequence[Any], curves: Sequence[dict[str, Array]]) -> pd.DataFrame:
    """Lay out the fields of each group's `Curve`, from time 0 to the end of its curve."""
    tables = []
    for curve in (Curve(**fields) for fields in curves):
        time = curve.time if curve.time.dtype.kind == "m" else _as_written(curve.time)
        n_events, n_censored = curve.n_events.astype(np.int64), curve.n_censored.astype(np.int64)
        columns = {"time": time, "survival": curve.survival}
        columns |= {"n_at_risk": (n_events + n_censored)[::-1].cumsum()[::-1]}
        columns |= {"n_events": n_events, "n_censored": n_censored}
        if time[0] > (zero := np.zeros((), time.dtype)):
            start: tuple[Any, ...] = zero, 1, columns["n_at_risk"][0], 0, 0
            columns = {
                name: np.append(x, columns[name]) for name, x in zip(columns, start, strict=True)
            }
        tables.append(pd.DataFrame(columns).dropna())
    table = pd.concat(tables, ignore_index=True)
    groups = pd.Index(list(labels), tupleize_cols=False).repeat(list(map(len, tables)))
    table.insert(0, "group", groups)
    return table


def _as_written(times: Array) -> Array:
    """Widen numbers to doubles, so that a narrow 0.7 stays 0.7, as the horizon does."""
    narrow = times.dtype.kind == "f" and times.itemsize < 8
    return (times.astype(str) if narrow else times).astype(np.float64)
