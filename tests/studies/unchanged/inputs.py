"""Bad parameters and bad data, alone and in pairs, and the containers that data may come in."""

import datetime
import inspect
import itertools
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import xarray as xr
from scipy import sparse
from sklearn.base import clone

import clusterwmw as cw
from tests.studies.unchanged.cases import VIEWS, Means, fit_named, one_of_each, table, views
from tests.studies.unchanged.outcomes import Each

BRIEF = {name: VIEWS[name] for name in ("summary", "report", "describe")}
BAD_VALUES = "wrong", -1, 1.5, None, True, np.nan, [1], pd.Timedelta(days=1)


def brief_views(method, arguments):
    return views(clone(method).fit(**arguments), BRIEF)


def summary(method, arguments, settings=None):
    return clone(method).set_params(**settings or {}).fit(**arguments).summary()


def good_arguments(method, rows):
    """Return the required arguments of `fit`, as arrays by name."""
    columns = {"values": "cost", "groups": "arm", "clusters": "patient", "events": "died"}
    columns |= {"first": "baseline", "second": "score", "differences": "score", "predictor": "dose"}
    if isinstance(method, cw.RosnerGlynnLeeTest):
        columns["groups"] = "ward"
    taken = inspect.signature(method.fit).parameters
    return {name: rows[columns[name]].to_numpy() for name in taken if name in columns}


def with_entry(column, entry, dtype=object):
    changed = np.array(column, dtype=dtype)
    changed[3] = entry
    return changed


def faults(rows):
    """Return bad arguments by name. `outcome` stands for a method's first argument."""
    n, ones, score = len(rows), np.ones(len(rows)), rows.score.to_numpy()
    return {
        "short outcome": {"outcome": score[1:]},
        "missing outcome": {"outcome": with_entry(score**2, np.nan, float)},
        "infinite outcome": {"outcome": with_entry(score**2, np.inf, float)},
        "text outcome": {"outcome": rows.diet.to_numpy()},
        "table as outcome": {"outcome": np.ones((n, 2))},
        "name without data": {"outcome": "score"},
        "one group": {"groups": ones, "predictor": ones},
        "three groups": {"groups": rows.diet.to_numpy()},
        "missing group": {"groups": with_entry(rows.arm, None)},
        "one cluster": {"clusters": ones},
        "no clusters": {"clusters": None},
        "missing cluster": {"clusters": with_entry(rows.patient, None)},
        "negative count": {"counts": -ones},
        "fractional count": {"counts": ones / 2},
        "zero counts": {"counts": 0 * ones},
        "negative weight": {"sample_weight": -ones},
        "missing weight": {"sample_weight": with_entry(ones, np.nan, float)},
        "short strata": {"strata": ones[1:]},
        "strata without pairs": {"strata": rows.arm.to_numpy()},
        "infinite covariate": {"covariates": with_entry(score, np.inf, float)},
        "too many covariates": {"covariates": np.random.default_rng(0).random((n, 40))},
        "group as covariate": {"covariates": rows.arm.to_numpy()},
        "bad events": {"events": 2 * ones, "predictor_events": 2 * ones},
        "bad data": {"data": 3},
    }


def spoiled(function, arguments, *changes):
    """Apply those faults that a function has an argument for; None if one of them has none."""
    arguments, taken = dict(arguments), list(inspect.signature(function).parameters)
    for change in changes:
        named = {taken[0] if name == "outcome" else name: x for name, x in change.items()}
        if not named.keys() & set(taken):
            return None
        arguments |= {name: x for name, x in named.items() if name in taken}
    return arguments


def bad_parameters(method, arguments):
    names = list(method.get_params())
    calls = {
        f"{name}={value!r}": partial(summary, method, arguments, {name: value})
        for name, value in itertools.product(names, BAD_VALUES)
        if (name, value) != ("random_state", None) and name != "progress"
    }
    for pair in itertools.combinations(names, 2):
        calls[" and ".join(pair)] = partial(summary, method, arguments, dict.fromkeys(pair, "bad"))
    return Each(calls)


def bad_data(method, arguments, first, every):
    """Try one fault alone, with a bad parameter, and with each fault that is listed after it."""
    alone = spoiled(method.fit, arguments, every[first])
    calls = Each(alone=partial(summary, method, alone))
    for setting in ({"nan_policy": "omit"}, {"nan_policy": "bad"}, {"reference": "nobody"}):
        calls[str(setting)] = partial(summary, method, alone, setting)
    for second in list(every)[list(every).index(first) + 1 :]:
        if both := spoiled(method.fit, arguments, every[first], every[second]):
            calls[second] = partial(summary, method, both)
    return calls


def bad_requests(method, rows):
    fit, calls = fit_named(method, rows), Each()
    for level in (0, 1, 95, "high", np.nan):
        calls[f"level {level}"] = lambda level=level: fit.conf_int(level)
    for name in ("summary", "conf_int", "report"):
        calls[f"scale of {name}"] = lambda name=name: getattr(fit, name)(scale="bad")
    calls["style"] = lambda: fit.report(style="bad")
    calls["style and scale"] = lambda: fit.report(style="bad", scale="bad")
    calls["level and scale"] = lambda: fit.conf_int(2, scale="bad")
    return calls


def workflow_faults(rows):
    """Return more bad arguments, for `compare` and `screen`."""
    return {
        "bad method": {"methods": "t test", "estimator": cw.RelativeEffect},
        "no methods": {"methods": []},
        "paired method": {"methods": cw.PairedEffect(), "estimator": cw.PairedShift()},
        "bad parameter": dict.fromkeys(["methods", "estimator"], cw.CKHEffect(weighting="bad")),
        "unknown grid": {"param_grid": {"unknown": [1]}},
        "bad grid": {"param_grid": {"alternative": ["less", "bad"]}},
        "short by": {"by": rows.site.to_numpy()[1:]},
        "missing by": {"by": with_entry(rows.site, None)},
        "by group": {"by": rows.arm.to_numpy()},
        "raw": {"use_raw": True},
        **{
            f"bad {name}": {name: "bad"}
            for name in ("reference", "nan_policy", "n_jobs", "random_state", "progress")
        },
        **{f"bad {x}": {x: "bad"} for x in ("correction", "contrast", "layer", "share_variance")},
    }


def bad_workflow(workflow, arguments, first, every):
    calls = Each(alone=partial(workflow, **spoiled(workflow, arguments, every[first])))
    for second in list(every)[list(every).index(first) + 1 :: 2]:
        if both := spoiled(workflow, arguments, every[first], every[second]):
            calls[second] = partial(workflow, **both)
    return calls


def refusals():
    rows = table(n_clusters=16, size=4)
    every = faults(rows)
    for method in one_of_each():
        arguments = good_arguments(method, rows)
        yield f"parameters of {method!r}", partial(bad_parameters, method, arguments)
        yield f"requests to {method!r}", partial(bad_requests, method, rows)
        empty = {name: column[:0] for name, column in arguments.items()}
        yield f"no rows for {method!r}", partial(summary, method, empty)
        for name, fault in every.items():
            if spoiled(method.fit, arguments, fault):
                yield f"{name} for {method!r}", partial(bad_data, method, arguments, name, every)
    every = workflow_faults(rows) | every
    labels = {"groups": rows.arm.to_numpy(), "clusters": rows.patient.to_numpy()}
    several = [cw.RelativeEffect(), cw.LocationShift(kind="mean"), Means()]
    for workflow, arguments in (
        (cw.compare, {"values": rows.cost.to_numpy(), "methods": several, **labels}),
        (cw.screen, {"X": rows[["score", "cost"]].to_numpy(), **labels}),
    ):
        for name, fault in every.items():
            if spoiled(workflow, arguments, fault):
                work = partial(bad_workflow, workflow, arguments, name, every)
                yield f"{name} for {workflow.__name__}", work


def columns(rows):
    """Return one column in many containers and types, each of which is tried in every role."""
    numbers, n = rows.visits.to_numpy(), len(rows)
    flags, holes = numbers > 0, np.arange(n) % 9 == 0
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(numbers, unit="D")
    words = np.array(["b10", "b9"])[flags.astype(int)]
    return {
        "list": numbers.tolist(),
        "tuple": tuple(flags.tolist()),
        "range": range(n),
        "set": set(range(n)),
        "dict": dict(enumerate(numbers)),
        "scalar": 1,
        "column vector": numbers[:, None],
        "row vector": numbers[None],
        "cube": numbers[:, None, None],
        "two columns": np.column_stack([flags, holes]),
        "list of arrays": [flags, holes],
        "list of pairs": list(zip(words, flags, strict=True)),
        "ragged": [[1], [1, 2]] * (n // 2),
        "frame": pd.DataFrame({"a": flags}),
        "frame of two": pd.DataFrame({"a": words, "b": holes}),
        "empty frame": pd.DataFrame(index=range(n)),
        "MultiIndex": pd.MultiIndex.from_arrays([words, holes]),
        "Index": pd.Index(flags, name="flag"),
        "shuffled Series": pd.Series(numbers).sample(frac=1, random_state=0),
        "other index": pd.Series(numbers, index=range(5, n + 5)),
        "nullable": pd.Series(numbers, dtype="Int64").mask(holes),
        "nullable flags": pd.Series(flags, dtype="boolean").mask(holes),
        "nullable floats": pd.Series(numbers / 2, dtype="Float64").mask(holes),
        "masked": np.ma.masked_array(numbers, holes),
        "sparse Series": pd.Series(pd.arrays.SparseArray(numbers, fill_value=0)),
        "sparse matrix": sparse.csc_array(numbers[:, None]),
        "float16": numbers.astype(np.float16),
        "long floats": numbers.astype(np.longdouble) / 3,
        "uint64": numbers.astype(np.uint64) + np.uint64(2**63),
        "huge integers": [int(x) + 10**30 for x in numbers],
        "huge floats": numbers * 1e300,
        "tiny floats": numbers * 1e-300,
        "near ties": numbers * 0.1 + holes * 0.2 + 0.1,
        "complex": numbers + 1j,
        "decimals": [Decimal(int(x)) / 10 for x in numbers],
        "fractions": [Fraction(int(x), 3) for x in numbers],
        "objects": np.where(holes, None, numbers),
        "mixed": [1 if flag else "one" for flag in flags],
        "words": words,
        "bytes": words.astype("S"),
        "numbers as text": numbers.astype(str),
        "text with gaps": pd.Series(words, dtype="string").mask(holes),
        "unordered": pd.Categorical(words, categories=["b9", "unused", "b10"]),
        "ordered": pd.Series(pd.Categorical(words, ["b9", "b10"], ordered=True)).mask(holes),
        "intervals": pd.cut(numbers, [-1, 0, 99]),
        "dates": dates,
        "zoned dates": pd.Series(dates.tz_localize("Europe/Oslo")).mask(holes),
        "date objects": list(dates.date),
        "times of day": [datetime.time(int(x) % 24) for x in numbers],
        "periods": dates.to_period("D"),
        "months": numbers.astype("m8[M]"),
        "durations": numbers.astype("m8[h]"),
        "duration objects": [datetime.timedelta(days=int(x)) for x in numbers],
        "Polars": pl.Series("x", [None, *numbers[1:].tolist()]),
        "Polars text": pl.Series("x", words).cast(pl.Categorical),
        "Polars enum": pl.Series("x", words).cast(pl.Enum(["b9", "b10"])),
        "Polars dates": pl.Series("x", dates.to_numpy()),
        "Polars frame": pl.DataFrame({"a": words, "b": holes}),
        "Arrow": pa.array(numbers, mask=holes),
        "Arrow chunks": pa.chunked_array([words[:5], words[5:]]),
        "Arrow dictionary": pa.array(words).dictionary_encode(),
        "Arrow table": pa.table({"a": flags}),
        "Arrow in pandas": pd.Series(numbers, dtype="int64[pyarrow]").mask(holes),
        "xarray": xr.DataArray(numbers, name="x"),
        "records": np.rec.fromarrays([flags, numbers], names="a,b"),
    }


def codes_sum(values, groups, clusters, covariates=None):
    """A user's function whose result shows what it was given."""
    return 1 / (2 + np.abs(values * (1 + groups)).sum() + clusters[0])


def in_every_role(column, rows):
    good = {"values": rows.cost, "groups": rows.arm, "clusters": rows.patient}
    rank, calls = cw.RelativeEffect(nan_policy="omit"), Each()
    for role in (*good, "counts", "sample_weight", "strata", "covariates"):
        calls[role] = partial(summary, rank, good | {role: column})
    outcome, pair = good | {"values": column}, {"second": column, "clusters": rows.patient}
    backwards = {"first": column[::-1] if isinstance(column, list | np.ndarray | pd.Index) else 1}
    for name, method, arguments in (
        ("described", rank, outcome),
        ("labelled", rank, good | {"groups": column}),
        ("median", cw.LocationShift(), outcome),
        ("mean", cw.LocationShift(kind="mean"), outcome),
        ("times", cw.SurvivalEffect(), outcome | {"events": rows.died}),
        ("events", cw.SurvivalEffect(), good | {"events": column}),
        ("paired", cw.PairedEffect(kind="rank"), pair | backwards),
        ("paired shift", cw.PairedShift(kind="mean"), pair | backwards),
    ):
        calls[name] = partial(brief_views, clone(method).set_params(nan_policy="omit"), arguments)
    trend = {"values": rows.cost, "predictor": column, "clusters": rows.patient}
    calls["predictor"] = partial(brief_views, cw.TrendEffect(nan_policy="omit"), trend)
    calls["function"] = partial(cw.compare, **outcome, methods=codes_sum, nan_policy="omit")
    calls["by"] = partial(cw.compare, **good, methods=rank, by=column)
    calls["screen"] = partial(cw.screen, column, rows.arm, rows.patient, nan_policy="omit")
    return calls


def by_name(data):
    rank, calls = cw.RelativeEffect(), Each()
    good = {"values": "cost", "groups": "arm", "clusters": "patient", "data": data}
    for name, change in {
        "plain": {},
        "lists": {"clusters": ["site", "patient"], "covariates": ["age", "diet"]},
        "misspelt": {"values": "costs"},
        "unknown": {"strata": ["site", "zzz"]},
        "two outcomes": {"values": ["cost", "age"]},
        "number": {"values": 0},
    }.items():
        calls[name] = partial(brief_views, rank, good | change)
    calls["screen"] = partial(cw.screen, ["cost", "age"], "arm", "patient", by="ward", data=data)
    return calls


def containers():
    rows = table(n_clusters=16, size=6)
    for name, column in columns(rows).items():
        yield name, partial(in_every_role, column, rows)
    plain = rows[["cost", "age", "arm", "patient", "site", "diet", "ward"]]
    lists = plain.to_dict("list")
    for name, data in {
        "frame": plain,
        "indexed": plain.set_index(["patient", "arm"]),
        "repeated names": pd.concat([plain, plain.cost], axis=1),
        "numbered": plain.rename(columns={"age": 0}),
        "dict": lists,
        "Polars": pl.DataFrame(lists),
        "lazy Polars": pl.LazyFrame(lists),
        "Arrow": pa.table(lists),
        "Arrow batch": pa.record_batch(lists),
        "xarray": plain.to_xarray(),
        "records": plain.to_records(),
        "array": plain.to_numpy(),
        "Series": plain.cost,
        "none": None,
    }.items():
        yield f"data as {name}", partial(by_name, data)
