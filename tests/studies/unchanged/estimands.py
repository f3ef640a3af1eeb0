"""Survival effects, trends, shifts and ratios, and the words of every estimator."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import clone

import clusterwmw as cw
from tests.studies.unchanged.cases import (
    COLUMNS,
    PAIRS,
    WEIGHTINGS,
    fit_views,
    in_turn,
    make,
    named_views,
    one_of_each,
    samples,
    table,
)


def small_samples():
    """The awkward samples, and one that is large enough for the fast paths."""
    return [(name, data) for name, data in samples() if name not in ("large", "large tied")]


def censored_samples():
    for seed, (shape, mix) in enumerate(itertools.product([(7, 3), (40, 6)], ("both", "apart"))):
        values, groups, clusters = make(seed, *shape, mix)
        times, draws = np.exp(values / 2 + 2), np.random.default_rng(seed).random(len(values))
        variants = {
            "censored": (times, draws < 0.7),
            "tied": (np.ceil(times / 2), (draws < 0.7).astype(int)),
            "complete": (times, draws < 2),
            "rare": (times, draws < 0.06),
            "no event": (times, draws < 0),
            "events in one group": (times, (draws < 0.7) & (groups == 1)),
            "short follow-up in one group": (np.minimum(times, 4 + 99 * groups), times < 4),
            "separated": (times + 100 * groups, draws < 0.8),
            "constant": (0 * times + 9, draws < 0.5),
        }
        for name, (observed, events) in variants.items():
            yield f"{shape} {mix} {name}", (observed, groups, clusters), events
    yield "one cluster", (times, clusters < 1, clusters), draws < 0.7
    yield "tiny group", (times, clusters < 3, clusters), draws < 0.7
    yield "three groups", (times, clusters % 3, clusters), draws < 0.7
    yield "negative times", (values, groups, clusters), draws < 0.7
    yield "infinite time", (np.where(draws < 0.9, times, np.inf), groups, clusters), draws < 0.7
    yield "events as words", (times, groups, clusters), np.where(draws < 0.7, "yes", "no")
    yield "events as 1 and 2", (times, groups, clusters), 1 + (draws < 0.7)
    yield "missing events", (times, groups, clusters), np.where(draws < 0.1, np.nan, draws < 0.7)
    yield "no events given", (times, groups, clusters), None
    values, groups, clusters = make(9, 5000, 8)
    yield "large", (np.exp(values / 2 + 2).round(2), groups, clusters), clusters % 5 > 0


def survival():
    kinds = "rank", "mean"
    settings = [{"weighting": w, "horizon": h} for w in WEIGHTINGS for h in (8, None)]
    settings += [{"horizon": 8, "nan_policy": "omit", "reference": 1}]
    for position, (name, data, events) in enumerate(censored_samples()):
        for kind, setting in itertools.product(kinds, in_turn(settings, position)):
            method = cw.SurvivalEffect(kind=kind, **setting)
            yield f"{method!r} on {name}", partial(fit_views, method, *data, events=events)
    rows, week = table(), pd.Timedelta(days=7)
    named = partial(fit_views, data=rows, clusters="patient", events="died")
    for kind in kinds:
        for groups, (name, keywords) in itertools.product(("arm", "ward"), COLUMNS.items()):
            method = cw.SurvivalEffect(kind=kind, horizon=10 if groups == "arm" else None)
            work = partial(named, method, "months", groups, **keywords)
            yield f"{method!r} by {groups} with {name}", work
        for strata in ("patient", "arm", ["site", "diet"]):
            work = partial(named, cw.SurvivalEffect(kind=kind, horizon=6), "months", "arm")
            yield f"{kind} in strata of {strata}", partial(work, strata=strata)
        horizons = None, 0.05, 7.3, 30, 1000, 0, -1, np.inf, "7", week, 100 * week
        for column, horizon in itertools.product(("months", "wait"), horizons):
            method = cw.SurvivalEffect(kind=kind, horizon=horizon)
            yield f"{method!r} on {column}", partial(named, method, column, "arm")
        for column, null in [("wait", week / 7), ("wait", 1), ("months", week), ("grade", None)]:
            method = cw.SurvivalEffect(kind=kind, null_value=null, alternative="less")
            yield f"{method!r} on {column}", partial(named, method, column, "arm")


def trends():
    estimators = [cw.TrendEffect(weighting=weighting) for weighting in WEIGHTINGS]
    estimators += [cw.TrendEffect(alternative="greater", null_value=0.4, nan_policy="omit")]
    for position, (name, (values, groups, clusters)) in enumerate(small_samples()):
        rng, codes = np.random.default_rng(position), pd.factorize(np.asarray(clusters))[0]
        signal = pd.Series(values).rank(pct=True).fillna(0.5).to_numpy()
        predictor = signal + rng.normal(0, 0.5, len(codes))
        predictors = {
            "groups": (groups, None),
            "continuous": (predictor, None),
            "cluster's dose": (codes % 4, None),
            "censored": (np.exp(predictor).round(1), rng.random(len(codes)) < 0.7),
        }
        for turn, (kind, (x, events)) in enumerate(predictors.items()):
            method = estimators[(position + turn) % len(estimators)]
            work = partial(fit_views, method, values, x, clusters, predictor_events=events)
            yield f"{method!r} on {name} against {kind}", work
    rows = table().assign(level=1, never=False)
    rows["date"] = pd.Timestamp("2020-01-01") + rows.wait
    named = partial(fit_views, data=rows, clusters="patient")
    for x in ("dose", "grade", "wait", "date", "diet", "level", "score", "gaps", "died"):
        yield f"score against {x}", partial(named, cw.TrendEffect(), "score", x)
    for weighting, events in itertools.product(WEIGHTINGS, (None, "died", "never")):
        for name in ("counts", "weights", "counts and weights"):
            work = partial(named, cw.TrendEffect(weighting=weighting), "visits", "months")
            work = partial(work, predictor_events=events, **COLUMNS[name])
            yield f"{weighting} trend with {name}, events {events}", work


def shifts():
    kinds = "median", "mean", "ratio"
    located = [
        cw.LocationShift(kind=kind, pairs=pairs, weighting=weighting)
        for weighting, kind, pairs in itertools.product(WEIGHTINGS, kinds, PAIRS)
        if kind == "ratio" or pairs == "within"
    ]
    paired = [cw.PairedShift(kind=kind, weighting=w) for w in WEIGHTINGS for kind in kinds[:2]]
    for position, (name, (values, groups, clusters)) in enumerate(small_samples()):
        for method in in_turn(located, position, 5):
            yield f"{method!r} on {name}", partial(fit_views, method, values, groups, clusters)
        shuffled = pd.Series(values).sample(frac=1, random_state=0).reset_index(drop=True)
        for method in in_turn(paired, position):
            first = 0.5 if position % 3 == 0 else shuffled
            yield f"{method!r} on {name}", partial(fit_views, method, first, values, clusters)
    rows, day = table(), pd.Timedelta(days=1)
    rows["start"] = pd.Timestamp("2020-01-01") + rows["earlier wait"]
    rows["end"] = pd.Timestamp("2020-01-01") + rows.wait
    named = partial(fit_views, data=rows, clusters="patient")
    designs = ("arm", "between"), ("ward", "between"), ("arm", "within")
    for kind, (groups, pairs) in itertools.product(kinds, designs):
        for position, (name, keywords) in enumerate(COLUMNS.items()):
            method = cw.LocationShift(kind=kind, pairs=pairs, weighting=WEIGHTINGS[position % 3])
            work = partial(named, method, "cost", groups, **keywords)
            yield f"{method!r} by {groups} with {name}", work
    for kind in kinds:
        for column in ("wait", "end", "visits", "died", "grade", "gaps"):
            method = cw.LocationShift(kind=kind, nan_policy="omit", reference="drug")
            yield f"{method!r} on {column}", partial(named, method, column, "arm")
            work = partial(named, cw.LocationShift(kind=kind), column, "arm", covariates="age")
            yield f"adjusted {kind} on {column}", work
        for column, null in [("wait", day), ("wait", 2), ("cost", day), ("cost", -1)]:
            method = cw.LocationShift(kind=kind, null_value=null, alternative="greater")
            yield f"{method!r} on {column}", partial(named, method, column, "arm")
        for strata in ("patient", "ward", "arm", ["site", "diet"]):
            work = partial(named, cw.LocationShift(kind=kind), "cost", "arm", strata=strata)
            yield f"{kind} in strata of {strata}", work
    columns = [("baseline", "score"), (0, "visits"), ("earlier wait", "wait"), (day, "wait")]
    columns += [("start", "end"), ("gaps", "baseline"), ("score", "score"), ("grade", "grade")]
    estimators = [cw.PairedShift(kind=kind, nan_policy="omit") for kind in kinds[:2]]
    estimators += [cw.PairedEffect(kind=kind, nan_policy="omit") for kind in ("sign", "rank")]
    for method in estimators:
        for first, second in columns:
            yield f"{method!r} from {first} to {second}", partial(named, method, first, second)
        for name in ("counts", "weights", "counts and weights"):
            work = partial(named, method, "baseline", "score", **COLUMNS[name])
            yield f"{method!r} with {name}", work


def margins(method):
    """Return a null value below no difference, and one above it."""
    kind = getattr(method, "kind", "")
    if kind == "ratio":
        return 0.6, 1.1
    is_difference = kind in ("median", "mean") or isinstance(method, cw.SignedRankTest)
    return (-1.5, 0.25) if is_difference else (0.35, 0.55)


def reports():
    """Every estimator's words, for each side and margin, on a faint effect and on clear ones."""
    faint = table()
    tables = {"faint": faint}
    for name, sign in (("higher", 1), ("lower", -1)):
        push = sign * (1.2 * (faint.arm == "drug") + 0.9 * (faint.diet == "oats"))
        tables[name] = faint.assign(
            score=faint.score + push + sign * (faint.ward == "west"),
            cost=faint.cost * np.exp(push),
            months=faint.months * np.exp(push),
        )
    for method in one_of_each():
        low, high = margins(method)
        settings = [
            {},
            {"alternative": "greater", "confidence_level": 0.9},
            {"alternative": "less", "reference": "drug"},
            {"null_value": high, "confidence_level": 0.975},
            {"alternative": "greater", "null_value": low},
            {"alternative": "less", "null_value": high},
            {"alternative": "greater", "null_value": high, "weighting": "observation"},
        ]
        for position, setting in enumerate(settings):
            setting = {key: x for key, x in setting.items() if key in method.get_params()}
            if isinstance(method, cw.PairwiseEffects | cw.RosnerGlynnLeeTest):
                setting.pop("reference", None)
            for name in in_turn(list(tables), position) if position else tables:
                changed = clone(method).set_params(**setting)
                yield f"{changed!r} on {name}", partial(named_views, changed, tables[name])
        for name, keywords in COLUMNS.items():
            work = partial(named_views, method, tables["higher"], **keywords)
            yield f"{method!r} with {name}", work
