"""Every plot, by its texts and its pixels."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import pyplot

import clusterwmw as cw
from clusterwmw import plot
from tests.studies.unchanged.cases import Means, drawn, fit_named, make, one_of_each, table

LONG = "a rather long label that needs to be wrapped or shortened, for $1 or $2: "


def picture(function, source, *arguments, **keywords):
    """Draw what `source` returns."""
    return drawn(function, source(), *arguments, **keywords)


def on_axes(layout, work):
    """Draw on axes of the user's own."""
    if layout == "by hand":
        ax = pyplot.figure(figsize=(5, 3)).add_axes((0.3, 0.3, 0.5, 0.5))
    elif layout == "panel":
        ax = pyplot.subplots(1, 2, figsize=(6, 2.5), layout="constrained")[1][1]
    else:
        ax = pyplot.subplots(figsize=(3, 2))[1]
    return work(ax=ax)


def in_the_dark(work):
    with pyplot.style.context("dark_background"):
        return work()


def summary(method, rows, **keywords):
    return fit_named(method, rows).summary(**keywords)


def stacked(*sources):
    return pd.concat([source() for source in sources])


def result_tables(rows):
    """Return the calls that give each kind of table."""
    rank, ratio = cw.RelativeEffect(), cw.LocationShift(kind="ratio")
    compare = partial(cw.compare, "cost", "arm", "patient", data=rows, random_state=0)
    screen = partial(cw.screen, ["cost", "score", "visits", "age"], clusters="patient", data=rows)
    aucs = partial(cw.metrics.auc_table, "arm", ["score", "cost", "age"], clusters="patient")
    aucs = partial(aucs, data=rows)
    rng = np.random.default_rng(0)
    shifts = (rows.arm == "drug").to_numpy()[:, None] * np.linspace(-1.5, 1.5, 60)
    genes = pd.DataFrame(np.exp(rng.normal(shifts))).add_prefix("gene ").assign(same=1.0)
    wide = partial(cw.screen, genes, rows.arm, rows.patient)
    survival = [cw.SurvivalEffect(horizon=horizon) for horizon in (2, 4)]
    return {
        "compare": partial(compare, methods=cw.paper_methods(n_resamples=20)),
        "compare by": partial(compare, methods=[rank, cw.CKHEffect()], by="site"),
        "grid": partial(compare, methods=rank, param_grid={"pairs": ["between", "within"]}),
        "one class twice": partial(compare, methods=[rank, cw.RelativeEffect(alternative="less")]),
        "mixed scales": partial(compare, methods=[rank, ratio, cw.LocationShift()]),
        "two shifts": partial(
            compare, methods=[cw.LocationShift(kind=k) for k in ("mean", "median")]
        ),
        "own method": partial(compare, methods=[Means(), lambda v, g, c: 1e-30]),
        "tests": partial(compare, methods=[cw.DattaSattenTest(), lambda v, g, c: 1e-30]),
        "refusals": partial(compare, methods=[rank, cw.CKHEffect()], strata="site"),
        "horizons": partial(compare, methods=survival, events="died"),
        "screen": partial(screen, "arm"),
        "screen by": partial(screen, "arm", by="site"),
        "screen by two": partial(screen, "arm", by=["ward", "site"]),
        "screen against the rest": partial(screen, "diet", contrast="rest"),
        "screen of all pairs by": partial(screen, "diet", contrast="all", by="ward"),
        "screen of trends": partial(screen, "dose", estimator=cw.TrendEffect()),
        "screen adjusted": partial(screen, "arm", covariates="baseline"),
        "genes": wide,
        "genes' ratios": partial(wide, estimator=ratio),
        "genes' means": partial(wide, estimator=cw.LocationShift(kind="mean"), correction=None),
        "AUCs": aucs,
        "AUCs by": partial(aucs, by="ward"),
        "AUC differences": partial(aucs, contrast="all"),
        "strata": lambda: fit_named(rank, rows, strata="site", covariates="age").by_stratum(),
        "anova": lambda: fit_named(cw.FactorialEffects(), rows).anova(),
        "both directions": partial(
            stacked,
            partial(summary, rank, rows),
            partial(summary, cw.RelativeEffect(reference="drug"), rows),
        ),
    }


def tables_of_results(rows):
    tables = result_tables(rows)
    for name, source in tables.items():
        yield f"forest of {name}", partial(picture, plot.forest, source)
        yield f"volcano of {name}", partial(picture, plot.volcano, source)
    for method in one_of_each():
        yield f"forest of {method!r}", partial(picture, plot.forest, partial(summary, method, rows))
    for method, scale in itertools.product(
        (cw.RelativeEffect(), cw.SurvivalEffect(), cw.TrendEffect(), cw.PairedEffect()),
        ("win_odds", "cliffs_delta"),
    ):
        source = partial(summary, method, rows, scale=scale)
        yield f"forest of {method!r} as {scale}", partial(picture, plot.forest, source)
    durations = rows.assign(cost=rows.wait, months=rows.wait)
    for method in (cw.LocationShift(), cw.SurvivalEffect(kind="mean")):
        source = partial(summary, method, durations)
        yield f"forest of {method!r} on durations", partial(picture, plot.forest, source)
    source = partial(summary, cw.PairwiseEffects(), rows.assign(diet=LONG + rows.diet))
    yield "forest of long labels", partial(picture, plot.forest, source)
    for option in ({"sort": True, "max_rows": 5}, {"max_rows": 0}, {"sort": "bad"}):
        yield f"forest with {option}", partial(picture, plot.forest, tables["genes"], **option)
    for name, option in (
        ("genes", {"n_labels": 40, "alpha": 0.001}),
        ("genes", {"labels": ["gene 3", "gene 30", "same"]}),
        ("genes", {"labels": "gene3"}),
        ("genes", {"alpha": 2}),
        ("screen by", {"labels": ["cost", ("Oslo", "age")]}),
        ("screen against the rest", {"labels": "cost"}),
    ):
        yield (
            f"volcano of {name} with {option}",
            partial(picture, plot.volcano, tables[name], **option),
        )
    changes = {
        "no direction": lambda x: x.drop(columns="direction"),
        "a plain index": lambda x: x.reset_index(),
        "no rows": lambda x: x[:0],
        "no effect": lambda x: x.drop(columns="effect"),
        "one column": lambda x: x.effect,
    }
    for (name, change), function in itertools.product(changes.items(), (plot.forest, plot.volcano)):
        work = partial(picture, function, lambda change=change: change(tables["screen by"]()))
        yield f"{function.__name__} of a table with {name}", work


def raw_data(rows):
    functions = plot.clusters, plot.distributions, plot.cluster_sizes
    cases = {
        "paired": ("score", "arm", {}),
        "apart": ("cost", "ward", {}),
        "three groups": ("visits", "diet", {"counts": "n"}),
        "grades": ("grade", "site", {}),
        "durations": ("wait", ["arm", "ward"], {}),
        "dates": (pd.Timestamp("2020-01-01") + rows.wait, "arm", {}),
        "gaps": ("gaps", LONG + rows.arm, {"nan_policy": "omit"}),
        "infinite": (rows.score.mask(rows.score > 1, np.inf), "ward", {}),
        "many groups": ("died", "week " + (rows.index % 12).astype(str), {}),
        "refused": ("gaps", "arm", {}),
    }
    for function, (name, (values, groups, options)) in itertools.product(functions, cases.items()):
        work = partial(drawn, function, values, groups, "patient", data=rows, **options)
        yield f"{function.__name__} of {name}", work
    for function in functions:
        yield (
            f"{function.__name__} of many rows",
            partial(drawn, function, *make(0, 900, 9, "apart")),
        )
    for column, kind in (("score", "mean"), ("visits", "median"), ("grade", "mean"), ("age", "a")):
        work = partial(drawn, plot.clusters, column, "ward", "patient", data=rows, kind=kind)
        yield f"clusters of {column}, {kind}", work
    roc = partial(drawn, plot.roc, clusters="patient", data=rows)
    yield "roc of one model", partial(roc, "arm", "score")
    yield "roc of models", partial(roc, "died", ["score", "cost", "grade"], sample_weight="w")
    yield (
        "roc of long names",
        partial(roc, "arm", {f"{LONG}{i}": rows.age % i for i in range(2, 9)}),
    )
    yield "roc of one class", partial(roc, "diet", "score", pos_label="oats", confidence_level=0.5)
    yield "roc of classes", partial(roc, "diet", pd.get_dummies(rows.diet).add(rows.score, axis=0))


def fits_drawn(rows):
    for method, function in itertools.product(
        one_of_each(), (plot.influence, plot.survival, plot.interaction)
    ):
        source = partial(fit_named, method, rows)
        yield f"{function.__name__} of {method!r}", partial(picture, function, source)
        yield f"{function.__name__} of unfitted {method!r}", partial(drawn, function, method)
    source = partial(fit_named, cw.RelativeEffect(), rows, covariates="age")
    for n_labels in (0, 30, -1):
        work = partial(picture, plot.influence, source, n_labels=n_labels)
        yield f"influence with {n_labels} labels", work
    for name, (horizon, other, options) in {
        "a horizon": (8, rows, {"counts": "n"}),
        "durations": (pd.Timedelta(days=9), rows.assign(months=rows.wait), {}),
        "strata": (6, rows, {"strata": "site", "sample_weight": "w"}),
        "long labels": (None, rows.assign(arm=LONG + rows.arm), {}),
        "no events": (None, rows.assign(died=False), {}),
    }.items():
        source = partial(
            fit_named, cw.SurvivalEffect(kind="mean", horizon=horizon), other, **options
        )
        yield f"survival with {name}", partial(picture, plot.survival, source)
    for factors, x in (
        ("diet", None),
        (["arm", "grade"], "arm"),
        (["arm", "ward", "diet"], None),
        (["arm", "diet"], "unknown"),
    ):
        source = partial(cw.FactorialEffects().fit, "score", factors, "patient", data=rows)
        yield f"interaction of {factors} along {x}", partial(picture, plot.interaction, source, x)


def simulated_curves():
    design, options = cw.simulation.IgnorableDesign, {"n_replications": 8, "random_state": 0}
    options["methods"] = [cw.RelativeEffect(), cw.DattaSattenTest()]
    rates = partial(cw.simulation.simulate, [design(shift=x) for x in (0, 0.5, 1)], **options)
    power = partial(cw.simulation.power_curve, design(shift=1), [6, 15, 60], **options)
    grid = partial(rates, param_grid={"weighting": ["cluster", "balanced"]})
    for name, source, x, option in (
        ("rates", rates, "p", {"target": 0.05}),
        ("rates", rates, "shift", {"y": "coverage_p"}),
        ("rates", rates, "shift", {"y": "width"}),
        ("rates", rates, "n1", {}),
        ("rates", rates, "unknown", {}),
        ("power", power, "n_clusters", {"y": "power", "target": 0.8}),
        ("grid", grid, "shift", {}),
    ):
        yield (
            f"curves of {name} along {x}, {option}",
            partial(picture, plot.curves, source, x, **option),
        )


def plots():
    rows = table()
    calls = dict(
        [*tables_of_results(rows), *raw_data(rows), *fits_drawn(rows), *simulated_curves()]
    )
    yield from calls.items()
    for name in (
        "forest of screen by",
        "volcano of genes",
        "survival with a horizon",
        "roc of models",
        "clusters of three groups",
    ):
        for layout in ("small", "panel", "by hand"):
            yield f"{name}, on axes: {layout}", partial(on_axes, layout, calls[name])
        yield f"{name}, in the dark", partial(in_the_dark, calls[name])
