"""Calls for the sentences and branches that coverage.py shows the other parts to miss."""

import itertools
import json
import pickle
import tempfile
import warnings
from decimal import Decimal
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from matplotlib import pyplot
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import clusterwmw as cw
from clusterwmw import metrics, plot, simulation
from tests.studies.unchanged.cases import (
    Means,
    drawn,
    fit_named,
    fit_views,
    label,
    make,
    named_views,
    one_of_each,
    table,
)
from tests.studies.unchanged.outcomes import Each


def random_designs():
    """Small samples of every shape, which meet the notes that depend on chance."""
    for seed in range(150):
        rng = np.random.default_rng(seed)
        sizes = np.ceil(rng.lognormal(0.5, 1, rng.integers(3, 14))).astype(int)
        clusters = np.arange(len(sizes)).repeat(sizes)
        n = len(clusters)
        groups = rng.random(n) < rng.uniform(0.2, 0.6) if seed % 3 else clusters % 2
        values = np.exp(rng.normal(size=n) + rng.uniform(0, 2) * groups).round(rng.integers(3))
        events = {"events": rng.random(n) < 0.6}
        options = [{}, {"strata": clusters % 2}, {"covariates": rng.normal(size=(n, 2))}][
            seed % 5 % 3
        ]
        side = {"alternative": ["two-sided", "greater", "less"][seed % 7 % 3]}
        side["weighting"] = ["cluster", "observation"][seed % 2]
        fit = partial(fit_views, values=values, groups=groups, clusters=clusters)
        calls = Each(
            rank=partial(fit, cw.RelativeEffect(null_value=0.4, **side), **options),
            median=partial(fit, cw.LocationShift(null_value=seed % 2, **side), **options),
            ratio=partial(fit, cw.LocationShift(kind="ratio", **side), **options),
            survival=partial(fit, cw.SurvivalEffect(horizon=2, **side), **events),
            resampled=partial(fit, cw.HoffmanWCR(n_resamples=3, random_state=0)),
            single=partial(fit, cw.SingleResampleWCR(random_state=0)),
            mixed=partial(fit, cw.RosnerGlynnLeeTest()),
            plain=partial(fit, cw.BrunnerMunzel()),
            auc=partial(
                metrics.auc_table, groups, values, clusters=clusters, weighting="observation"
            ),
            aucs=partial(metrics.compare_auc, groups, values, -values, clusters=clusters),
        )
        yield f"random design {seed}", partial(Each, calls)


def awkward_tables(rows):
    """Changes of `table` that every estimator meets, with the keywords of its fit."""
    n, position = len(rows), np.arange(len(rows))
    number = rows.patient.str[1:].astype(int)
    every = partial(dict.fromkeys, ["score", "cost", "months"])
    return {
        "all pairs one way": (rows.assign(baseline=rows.score - 1), {}),
        "misspelt groups": (rows.assign(arm=rows.arm.mask(number < 4, "Drug ")), {}),
        "misspelt clusters": (rows.assign(patient=rows.patient.mask(position % 7 == 0, "P01")), {}),
        "clusters called nan": (rows.assign(patient=rows.patient.replace("p01", "nan")), {}),
        "ids as groups": (rows.assign(arm=position, diet=position, ward=position), {}),
        "dates as groups": (rows.assign(arm=pd.to_datetime(number % 2, unit="D")), {}),
        "a histogram": (rows.assign(patient=position), {"counts": "n"}),
        "huge counts": (rows, {"counts": rows.n * 10**6}),
        "no weight": (rows, {"sample_weight": np.zeros(n)}),
        "one weighed group": (rows, {"sample_weight": 1.0 * (rows.arm == "drug")}),
        "weights across no pair": (rows, {"sample_weight": 1.0 * (number == 3)}),
        "matched pairs": (rows.assign(arm=rows.ward), {"strata": number // 2}),
        "one stratum": (rows, {"strata": np.ones(n)}),
        "equal strata": (pd.concat([rows, rows]), {"strata": np.arange(2 * n) // n}),
        "a cluster's own covariate": (rows, {"covariates": 1.0 * (number == 3)}),
        "repeated covariates": (rows, {"covariates": np.tile(rows[["age"]], 40)}),
        "sparse covariate": (rows, {"covariates": rows.visits.astype(pd.SparseDtype(int, 0))}),
        "infinities": (rows.assign(**every(rows.cost.mask(rows.cost > 3, np.inf))), {}),
        "centuries": (rows.assign(**every((rows.visits * 10**10).astype("m8[s]"))), {}),
        "whole times": (rows.assign(**every(rows.visits)), {}),
        "no spread": (rows.assign(**every(1.0 + (rows.arm == "drug")), baseline=1.0), {}),
    }


def future_format():
    stored = pickle.dumps(cw.RelativeEffect(), protocol=0)
    head, mark, tail = stored.partition(b"_clusterwmw_format")
    number = tail.split(b"\n")[2]
    try:
        pickle.loads(head + mark + tail.replace(number, b"I99", 1))
    except ValueError as error:
        return str(error).partition(" reads up to")[0]  # since the format's number may rise


def huge_fit(method, kind, keyword=None):
    values, groups, clusters = make(5, 70_000, 8, "apart", kind)
    keywords = {keyword: 1 + clusters % 3} if keyword else {}
    return fit_views(method, values, groups, clusters, **keywords)


def huge_fits():
    """Fits that are too large to keep their rows, and so describe them at once."""
    for method, kind, keyword in (
        (cw.RelativeEffect(), "normal", None),
        (cw.RelativeEffect(weighting="observation"), "zeros", "sample_weight"),
        (cw.RelativeEffect(weighting="balanced"), "normal", "strata"),
        (cw.LocationShift(kind="mean"), "normal", "counts"),
        (cw.ICSRelativeEffect(), "normal", None),
        (cw.CKHEffect(), "normal", None),
        (cw.DattaSattenTest(), "normal", None),
        (cw.PairwiseEffects(), "normal", None),
    ):
        yield f"huge {method!r}, {kind}, {keyword}", partial(huge_fit, method, kind, keyword)


def rare_fits():
    yield from random_designs()
    rows = table()
    for (name, (changed, keywords)), method in itertools.product(
        awkward_tables(rows).items(), one_of_each()
    ):
        yield f"{method!r} with {name}", partial(named_views, method, changed, **keywords)
    flat = rows.assign(score=1.0, cost=1.0, months=1.0, baseline=1.0)
    for method in one_of_each():
        if "null_value" in method.get_params():
            method.set_params(null_value=0.4, alternative="greater")
            yield f"{method!r} on a constant", partial(named_views, method, flat)
    named = partial(fit_views, data=rows, clusters="patient")
    lost = rows.assign(months=rows.months.where(rows.died), censored=~rows.died)
    for policy in ("raise", "omit"):
        method = cw.SurvivalEffect(nan_policy=policy)
        yield f"censored rows missing, {policy}", partial(named_views, method, lost)
    yield (
        "events called censored",
        partial(named_views, method, rows.join(lost.censored), events="censored"),
    )
    for horizon in (2, 2.5, 30):
        method, whole = cw.SurvivalEffect(horizon=horizon), rows.assign(months=rows.visits)
        yield f"horizon {horizon} in strata", partial(named_views, method, whole, strata="site")
    values, groups, clusters = make(0, 200, 2)
    time, dropout = np.exp(values / 2 + 2), np.random.default_rng(0).uniform(0, 9, len(values))
    for horizon in (7, 8, 8.5):
        work = partial(fit_views, cw.SurvivalEffect(horizon=horizon), np.minimum(time, dropout))
        yield f"late horizon {horizon}", partial(work, groups, clusters, events=time <= dropout)
    work = partial(named, cw.TrendEffect(), "months", "age", predictor_events="died")
    yield "times in the wrong argument", work
    yield (
        "a date as reference",
        partial(
            named_views,
            cw.RelativeEffect(reference=np.datetime64("1970-01-02")),
            awkward_tables(rows)["dates as groups"][0],
        ),
    )
    signed, scores = cw.SignedRankTest(), 50 + 5 * rows.visits
    yield "a retest as clusters", partial(fit_views, signed, scores, scores + rows.n)
    for y in (None, rows.baseline):
        work = partial(fit_views, signed, rows.score, y, clusters=rows.patient)
        yield f"signed ranks with y of {type(y).__name__}", work
    for kind in ("median", "mean"):
        yield f"{kind} duration from zero", partial(named, cw.PairedShift(kind=kind), 0, "wait")
        yield (
            f"{kind} from a decimal",
            partial(named, cw.PairedShift(kind=kind), Decimal(1), "cost"),
        )
    many = pd.Series(np.arange(len(rows)) % 12, name="week")
    for groups in (["arm", "ward", "died"], ["ward", "patient"], many, ["age", "score"]):
        yield f"factors {str(groups)[:25]}", partial(named, cw.FactorialEffects(), "score", groups)
    yield "many pairs", partial(named, cw.PairwiseEffects(), "score", many)
    values, _, clusters = make(0, 9000, 4)
    for n_groups in (300, 10_001):
        work = partial(fit_views, cw.PairwiseEffects(), values)
        yield f"{n_groups} groups", partial(work, np.arange(len(values)) % n_groups, clusters)
    yield (
        "groups inside clusters",
        partial(fit_views, cw.DattaSattenTest(), values, clusters, clusters),
    )
    work = partial(fit_views, cw.RelativeEffect(), values, clusters % 2, clusters)
    yield "ids as a covariate", partial(work, covariates=clusters.astype(str))
    yield "many crossed strata", partial(work, strata=np.arange(len(values)) % 700)
    yield "a later format", future_format
    yield from huge_fits()
    values, groups, clusters = make(43, 6, 4, values="decimals")
    method = cw.LocationShift(weighting="observation", confidence_level=0.8)
    work = partial(fit_views, method, values, groups, clusters)
    covariate = np.random.default_rng(43).normal(size=len(values))
    yield "a gap in a median's interval", partial(work, covariates=covariate)
    position = np.arange(400)
    tied = position % 2 * (1 + (position % 5 == 0)), position % 2, position
    for side in ("greater", "two-sided"):
        method = cw.LocationShift(alternative=side, null_value=1)
        yield f"a median that ties with its margin, {side}", partial(fit_views, method, *tied)
    one_group = rows.assign(arm=rows.arm.mask(rows.site == "Oslo", "drug"))
    for method in one_of_each():
        work = partial(named_views, method, one_group, strata="site")
        yield f"{method!r} with a stratum of one group", work
    data = make(3, 30, 1)
    for size in (1, 3):
        values = np.random.default_rng(0).normal(size=30 * size)
        work = partial(fit_views, cw.RosnerGlynnLeeTest(), values, clusters=data[2].repeat(size))
        yield f"clusters of {size}", partial(work, np.arange(30 * size) % 4 < 2)


def warning_method(values, groups, clusters):
    warnings.warn("From the user's method.", FutureWarning, stacklevel=1)
    return 0.5


def annotated(X, rows, **changes):
    """Return all that `screen` reads of an AnnData, which is an optional dependency."""
    names = pd.Index([f"gene {i}" for i in range(X.shape[1])])
    fields = {"X": X, "obs": rows, "var_names": names, "layers": {"negated": -X}, "raw": None}
    return SimpleNamespace(**fields | changes)


def selected(X, rows):
    selector = cw.SelectByEffect(k=2).fit(X, rows.arm, rows.patient)
    return selector.results_, selector.transform(X)


def with_backend(backend, work):
    with joblib.parallel_config(backend=backend):
        return work(n_jobs=2)


def after_damage(change, methods):
    """Simulate again after a change to the cache. The warning names a temporary folder."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        design = simulation.IgnorableDesign()
        run = partial(simulation.simulate, design, methods, n_replications=4, random_state=0)
        run(cache=folder)
        paths = sorted(Path(folder).iterdir())
        for path in paths:
            change(path)
        result = run(cache=paths[0] if change is Path.touch else folder)
        said = [str(x.message).replace(folder, "") for x in caught]
        return result, [path.name for path in paths], said


def rewritten(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


class Counting(Means):
    """An estimator whose results depend on how often it has run."""

    calls = 0

    def fit(self, values, groups, clusters):
        Counting.calls += 1
        return super().fit(values, groups, clusters)


class Holding(Means):
    def __init__(self, held):
        self.held = held

    @property
    def twice(self):
        return self.held, self.held


def importing(values, groups, clusters):
    import os

    return len(os.sep) / 2


def reading(values, groups, clusters):
    return 0.5 if len(values) else np.load("never")


def hidden_pairs(rows):
    X, model = rows[["score", "age"]], SVC(decision_function_shape="ovo")
    model = make_pipeline(model).fit(X, rows.dose.clip(upper=2))
    wrapper = SimpleNamespace(
        classes_=model.classes_, predict=model.predict, decision_function=model.decision_function
    )
    score = partial(metrics.clustered_auc_scorer(), X=X, y_true=rows.dose.clip(upper=2))
    calls = {"pipeline": model, "wrapper": wrapper}
    return Each({name: partial(score, x, clusters=rows.patient) for name, x in calls.items()})


def planned(method, rows, effect, **keywords):
    return simulation.plan_from_pilot(fit_named(method, rows, **keywords), effect=effect)


def rare_workflows():
    rows, rng = table(), np.random.default_rng(0)
    n, number = len(rows), rows.patient.str[1:].astype(int)
    counts = rng.poisson(0.1 + 0.25 * rows[["dose"]].to_numpy(), (n, 30))
    screen = partial(cw.screen, clusters="patient", data=rows)
    for method, groups in itertools.product((cw.TrendEffect(), Means(), None), ("dose", "died")):
        work = partial(screen, sparse.csr_array(counts), groups, estimator=method)
        yield f"depth along {groups}, {label(method)}", work
    gaps = np.where(rng.random((n, 30)) < 0.1, np.nan, counts)[:, :4]
    many, lone = np.arange(n) % 7, rows.diet.mask(number == 3, "figs")
    estimators = None, cw.LocationShift(kind="mean"), cw.CKHEffect(), cw.DattaSattenTest()
    for method, contrast in itertools.product(estimators, ("all", "reference", "rest")):
        work = partial(screen, estimator=method, contrast=contrast, nan_policy="omit")
        where = f"{contrast}, {label(method)}"
        yield f"seven groups, {where}", partial(work, sparse.csc_array(gaps), many)
        yield f"a group in one cluster, {where}", partial(work, gaps, lone)
        yield f"lone and many, {where}", partial(work, gaps, np.where(number == 3, 9, many))
        yield (
            f"too many covariates, {where}",
            partial(work, gaps, "diet", covariates=rng.random((n, 40))),
        )
    misspelt = rows.diet.mask(number < 9, "Rice ")
    yield "misspelt contrast", partial(screen, ["cost"], misspelt, contrast="rest")
    for name, by in {
        "misspelt": misspelt,
        "empty": np.full(n, np.nan),
        "unnamed": [many, number % 2],
    }.items():
        yield f"{name} by", partial(screen, ["cost"], "arm", by=by, nan_policy="omit")
    for name, X in {
        "masked": np.ma.masked_invalid(gaps),
        "sparse": sparse.coo_array(gaps),
        "Arrow": pa.table({"a": gaps[:, 0]}),
        "complex": sparse.csr_array(counts * 1j),
    }.items():
        work = partial(screen, X, "diet", contrast="all", estimator=Means(), by="ward")
        yield f"own method by level on {name}", partial(work, nan_policy="omit")
    for method in (warning_method, cw.TrendEffect()):
        work = partial(cw.compare, "months", "dose", "patient", methods=method, data=rows)
        yield f"{label(method)} with events", partial(work, events="died")
    yield "warning of a method", partial(screen, ["cost", "age"], "arm", estimator=warning_method)
    work = partial(screen, ["cost"], "arm", estimator=warning_method, by="ward")
    yield "warning of a method by level", work
    spanning = rows.site.mask((number == 0) & rows.died, "Lima")
    holes = rows[["cost"]].assign(without=rows.cost.mask(number == 0))
    work = partial(screen, holes, "arm", strata=spanning, nan_policy="omit")
    yield "one cluster spans strata", partial(work, estimator=cw.LocationShift(kind="mean"))
    unlabelled = pd.Series(many).mask(number == 5)
    yield (
        "pairs with missing labels",
        partial(screen, gaps, unlabelled, contrast="all", nan_policy="omit"),
    )
    for backend in ("loky", "multiprocessing"):
        work = partial(screen, np.tile(counts, 4), "diet", contrast="rest", estimator=Means())
        yield f"screen with {backend}", partial(with_backend, backend, work)
    cells = partial(cw.screen, groups="arm", clusters="patient")
    for options in ({}, {"layer": "negated"}, {"layer": "bad"}, {"use_raw": True}, {"by": "ward"}):
        yield f"AnnData with {options}", partial(cells, annotated(counts, rows), **options)
    raw = annotated(counts, rows, raw=annotated(sparse.csr_array(counts[:, :3]), rows))
    yield "raw of an AnnData", partial(cells, raw, use_raw=True, covariates="age")
    frame = pd.DataFrame(counts[:, :5]).add_prefix("gene").astype(pd.SparseDtype(float, 0))
    yield "select from a sparse frame", partial(selected, frame, rows)
    yield "select from a mixed frame", partial(selected, frame.assign(age=rows.age), rows)
    changes = {
        "emptied": partial(Path.write_text, data=""),
        "other settings": partial(rewritten, settings={}),
        "no rows": partial(rewritten, rows=[]),
        "a file as folder": Path.touch,
    }
    for name, change in changes.items():
        yield f"cache {name}", partial(after_damage, change, cw.RelativeEffect())
    own = [Holding(x) for x in ({1, 2}, np.float32(1), np.ones(2), "y ~ x", np.mean, Means().fit)]
    for position, method in enumerate([*own, Counting(), importing, reading]):
        yield f"cache of own method {position}", partial(after_damage, Path.exists, method)
    simulate = partial(simulation.simulate, n_replications=6, random_state=0)
    design = simulation.IgnorableDesign()
    work = partial(simulate, design, cw.SingleResampleWCR(), param_grid={"random_state": [1]})
    yield "a grid of seeds", work
    work = partial(simulate, design, lambda v, g, c, method=1: 0.5, param_grid={"method": [1, 2]})
    yield "a grid with a taken name", work
    yield "large samples", partial(simulate, lambda rng: make(rng, 9000, 8), cw.RelativeEffect())
    yield "shifted Cauchy", lambda: simulation.InformativeDesign(distribution="cauchy", shift=1).p
    pilot, rank = table(n_clusters=120), cw.RelativeEffect()
    pair = pilot.patient.str[1:].astype(int) // 2
    yield (
        "plan of matched pairs",
        partial(planned, rank, pilot.assign(arm=pilot.ward), 0.55, strata=pair),
    )
    yield (
        "plan with many covariates",
        partial(planned, rank, pilot, 0.9, covariates=["age", "diet", "n"]),
    )
    yield "plan on another scale", partial(planned, rank, pilot, 0.05)
    level = pilot.assign(baseline=0.0, score=np.sign(pilot.score) * (pilot.age > 62))
    yield "plan of tied pairs", partial(planned, cw.PairedEffect(), level, 0.56)
    zeros = pilot.assign(cost=pilot.cost * (pilot.arm == "drug") * (pilot.age > 55))
    yield "plan from zeros", partial(planned, cw.LocationShift(kind="mean"), zeros, 0.1)
    aucs = partial(metrics.auc_table, "arm", clusters="patient", data=rows)
    models = pd.DataFrame(rng.normal(size=(n, 70))).add_prefix("model ")
    yield "all pairs of 70 models", partial(aucs, models, contrast="all")
    yield "many models with gaps", partial(aucs, models.assign(gaps=rows.gaps))
    yield "models of one name", partial(aucs, models.iloc[:, [0, 0]])
    yield "scores that are no complements", partial(aucs, {"a": models.to_numpy()[:, :2]})
    yield "a class without a column", partial(aucs, models.iloc[:, :2], labels=["drug", "none"])
    compared = partial(metrics.compare_auc, rows.arm, rows.score, rows.age, clusters=rows.patient)
    yield "table of a comparison", lambda: compared().summary()
    y, clusters = np.arange(400) % 2, np.arange(400) // 40
    work = partial(metrics.auc_table, y, np.where(clusters == 0, -y, y), clusters=clusters)
    heavy = np.where(clusters == 0, 5000, 1)
    yield "pairs inside clusters matter", partial(work, counts=heavy, weighting="observation")
    work = partial(metrics.compare_auc, y, y, -y, weighting="observation")
    yield "one cluster outweighs all", partial(work, clusters=np.maximum(np.arange(400) - 380, 0))
    yield "pairs of classes", partial(hidden_pairs, rows)


def in_panels(first, second, **sharing):
    axes = pyplot.subplots(1, 2, figsize=(9, 3), **sharing)[1]
    first(ax=axes[0])
    return drawn(second, ax=axes[1])


def rare_plots():
    rows = table()
    n, number = len(rows), rows.patient.str[1:].astype(int)
    clusters = partial(plot.clusters, clusters="patient", data=rows)
    outcomes = {
        "mostly zeros": np.exp(3 * rows.score) * (rows.score > 0.8),
        "skewed": np.exp(4 * rows.score),
        "both infinities": np.where(rows.score > 0, np.inf, -np.inf),
        "huge integers": [int(x) * 10**400 for x in rows.visits],
    }
    for name, values in outcomes.items():
        yield f"clusters of {name}", partial(drawn, clusters, values, "ward")
    for name, labels in {
        "days": ["D7", "D-7", "D0"],
        "bounds": ["5-9", ">9", "<5"],
        "units": ["2 d", "30 min", "6 h"],
        "dates": pd.to_datetime([0, 1, 2], unit="D"),
        "too many": range(21),
    }.items():
        groups = pd.Series(labels).take(np.arange(n) % len(labels)).to_numpy()
        yield f"clusters in groups of {name}", partial(drawn, clusters, "score", groups)
    yield "few clusters", partial(drawn, clusters, "score", "arm", clusters=number % 4)
    sizes = partial(drawn, plot.cluster_sizes, "score", "arm", "patient", data=rows)
    yield "very unequal sizes", partial(sizes, counts=1 + number**2)
    yield "thinned rows", partial(drawn, plot.clusters, *make(0, 12, 9000, "apart"))
    for name, second in {
        "alike": partial(clusters, "cost", "arm"),
        "other groups": partial(clusters, "cost", "diet"),
        "infinite": partial(clusters, outcomes["both infinities"], "arm"),
    }.items():
        first = partial(clusters, "score", "arm")
        yield f"shared axes, {name}", partial(in_panels, first, second, sharex=True, sharey=True)
    screen = partial(cw.screen, clusters="patient", data=rows)
    ratios = partial(screen, estimator=cw.LocationShift(kind="ratio"))

    def forest(source, *arguments, ax):
        return plot.forest(source(*arguments), ax=ax)

    first = partial(forest, screen, ["cost", "age"], "arm")
    yield (
        "forests of other rows",
        partial(in_panels, first, partial(forest, screen, ["n"], "arm"), sharey=True),
    )
    yield (
        "forests of other scales",
        partial(in_panels, first, partial(forest, ratios, ["n"], "arm"), sharex=True),
    )
    compare = partial(cw.compare, "cost", "arm", "patient", data=rows)
    drug = (rows.arm == "drug").to_numpy()
    extreme = pd.DataFrame({"up": rows.cost * drug, "down": rows.cost * ~drug, "age": rows.age})
    by_site = partial(screen, ["cost", "age"], "arm", by="site")
    sources = {
        "infinite ratios": partial(ratios, extreme, "arm"),
        "null values": lambda: pd.concat(
            [compare(methods=cw.RelativeEffect(null_value=x)) for x in (0.4, 0.5)]
        ),
        "many levels": partial(compare, methods=[cw.RelativeEffect(), cw.CKHEffect()], by="diet"),
        "Polars": lambda: pl.DataFrame(by_site().reset_index().to_dict("list")),
        "Arrow": lambda: pa.Table.from_pandas(by_site()),
        "no null value": lambda: by_site().drop(columns="null_value"),
        "a pair called first": lambda: (
            cw.PairedEffect()
            .fit(rows.baseline.rename("second"), rows.score.rename("first"), rows.patient)
            .summary()
        ),
    }
    for (name, source), function in itertools.product(sources.items(), (plot.forest, plot.volcano)):
        yield f"{function.__name__} of {name}", lambda f=function, x=source: drawn(f, x())
    yield "forest of levels, cut", lambda: drawn(plot.forest, sources["many levels"](), max_rows=4)
    for labels in (3.5, [["a"]], [("a", "b", "c", "d")]):
        yield f"volcano naming {labels}", lambda x=labels: drawn(plot.volcano, by_site(), labels=x)
    for name, (other, keywords) in {
        "strata": (rows, {"strata": "ward"}),
        "infinite times": (rows.assign(months=rows.months.where(rows.died, np.inf)), {}),
        "no censoring": (rows.assign(died=True), {}),
    }.items():
        fit = partial(fit_named, cw.SurvivalEffect(horizon=8), other, **keywords)
        yield f"survival with {name}", lambda fit=fit: drawn(plot.survival, fit())
    genes = partial(screen, np.exp(np.random.default_rng(0).normal(size=(n, 90))), "arm")
    yield (
        "too many labels",
        lambda: drawn(plot.volcano, genes(), n_labels=90, ax=pyplot.subplots(figsize=(2, 2))[1]),
    )
    odds = partial(fit_named, cw.RelativeEffect(), rows.assign(score=rows.score + 99 * drug))
    for function in (plot.forest, plot.volcano):
        work = partial(drawn, function)
        yield (
            f"{function.__name__} of infinite odds",
            lambda x=work: x(odds().summary(scale="win_odds")),
        )
    yield "roc with a warning", partial(drawn, plot.roc, drug, {"a": drug * 1.0}, clusters=number)
    rates = pd.DataFrame({"method": "a", "kind": ["x", "y"], "rejection_rate": 0.9, "none": np.nan})
    for x in ("kind", "none"):
        yield f"curves along {x}", partial(drawn, plot.curves, rates, x, target=0.8)
