"""`compare`, `screen` and `SelectByEffect`, with our methods and with users' own."""

import contextlib
import io
import itertools
from functools import partial
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from scipy import sparse, stats
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

import clusterwmw as cw
from tests.studies.unchanged.cases import (
    COLUMNS,
    Means,
    Shifted,
    extras,
    further_methods,
    in_turn,
    label,
    make,
    methods,
    samples,
    table,
    views,
)

CONTRASTS = None, "rest", "reference", "all"


class Inherited(cw.RelativeEffect):
    def fit(self, values, groups, clusters):
        return super().fit(values, groups, clusters)


def later_methods():
    """The further estimators that take groups or a predictor."""
    return further_methods()[:7]


def with_progress(work, **keywords):
    """Return a workflow's table, and what it wrote to standard error."""
    with contextlib.redirect_stderr(io.StringIO()) as written:
        return work(progress=True, **keywords), written.getvalue().splitlines()[-1:]


def in_threads(work, **keywords):
    with joblib.parallel_config(backend="threading"):
        return work(n_jobs=2, **keywords)


def comparisons():
    for name, data in samples():
        if not name.startswith("large"):
            every = [*methods(), Means(), *later_methods()]
            yield f"compare on {name}", partial(cw.compare, *data, methods=every)
        if name in ("grades", "missing"):  # on which the call above is refused as a whole
            work = partial(cw.compare, *data, methods=[*methods(), *later_methods()])
            yield f"compare ours on {name}", partial(work, nan_policy="omit")
    data = make(6, 30, 5)
    for name, keywords in extras(data[2]).items():
        every = [*methods(), Means(), *later_methods()]
        yield f"compare with {name}", partial(cw.compare, *data, methods=every, **keywords)
    yield "compare by default", partial(cw.compare, *data, random_state=0)
    rows = table()
    compare = partial(cw.compare, groups="arm", clusters="patient", data=rows)
    mixed = [cw.RelativeEffect(), cw.HoffmanWCR(n_resamples=20), *later_methods(), Means()]
    options = {
        "reference": {"reference": "drug"},
        "omit": {"nan_policy": "omit"},
        "events": {"events": "died"},
        "events in strata": {"events": "died", "strata": "site", "counts": "n"},
        "events and covariates": {"events": "died", "covariates": "age"},
        "grid": {"param_grid": {"weighting": ["cluster", "balanced"], "horizon": [5, None]}},
        "grids": {"param_grid": [{"alternative": ["less"]}, {"confidence_level": [0.5, 0.9]}]},
    }
    for column, (name, keywords) in itertools.product(("months", "wait", "gaps"), options.items()):
        work = partial(compare, column, methods=mixed, random_state=1, **keywords)
        yield f"compare {column} with {name}", work
    yield "events for no method", partial(compare, "months", events="died", random_state=0)
    named = {"a": cw.RelativeEffect(), ("b", 1): cw.CKHEffect(), 3: cw.TrendEffect()}
    yield "named methods", partial(compare, "score", methods=named)
    work = partial(compare, "score", methods=mixed, random_state=0)
    yield "compare in threads", partial(in_threads, work)
    yield "compare with progress", partial(with_progress, work)
    for state in (np.random.default_rng, np.random.RandomState):
        yield f"seeded by {state.__name__}", lambda state=state: work(random_state=state(0))


def awkward_screens():
    kinds = "normal", "tied", "decimals", "zeros", "constant", "separated"
    for n_groups, mix in itertools.product((2, 4), ("both", "apart")):
        _, codes, clusters = make(7, 48, 6, mix, n_groups=n_groups)
        groups = np.array(list("zbya"))[codes]
        X = np.column_stack([make(7, 48, 6, mix, kind, n_groups)[0] for kind in kinds])
        holes = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
        holes[codes == 1, 0], holes[:, 1], holes[0, 2] = np.nan, X[:, 1], np.inf
        tables = {"dense": X, "holes": holes, "sparse": sparse.csr_array(X.astype(np.float32))}
        wide = np.random.default_rng(0).poisson(0.3 + 0.2 * codes[:, None], (len(X), 40))
        for position, contrast in enumerate([None] if n_groups == 2 else CONTRASTS):
            where = f"{n_groups} groups {mix}, {contrast}"
            screen = partial(cw.screen, groups=groups, clusters=clusters, contrast=contrast)
            screen = partial(screen, nan_policy="omit", reference="b")
            every = [*methods(), Means(), Inherited()]
            for (name, X), method in itertools.product(tables.items(), every):
                yield (
                    f"screen {name}, {where}, {label(method)}",
                    partial(screen, X, estimator=method),
                )
            for turn, method in enumerate(later_methods()):
                for name in in_turn(list(tables), position + turn, 1 if contrast else 3):
                    work = partial(screen, tables[name], estimator=method)
                    yield f"screen {name}, {where}, {method!r}", work
            yield f"screen shared, {where}", partial(screen, wide, share_variance=True)
            for (name, keywords), X in itertools.product(extras(clusters).items(), tables):
                for method in (cw.RelativeEffect(), cw.LocationShift(kind="mean")):
                    work = partial(screen, tables[X], estimator=method, **keywords)
                    yield f"screen {X}, {where}, {method!r}, {name}", work


def gene_counts(rows, n_columns=30):
    rng = np.random.default_rng(0)
    donors = rng.normal(0, 0.4, (rows.patient.nunique(), n_columns))[rows.patient.factorize()[0]]
    rates = np.geomspace(0.02, 3, n_columns) * np.exp(donors)
    return rng.poisson(rates * (1 + 0.8 * (rows.arm == "drug").to_numpy())[:, None])


def screens():
    yield from awkward_screens()
    rows = table()
    screen = partial(cw.screen, clusters="patient", data=rows)
    outcomes = ["score", "cost", "visits", "gaps", "wait", "grade", "died"]
    for method in [cw.RelativeEffect(), cw.LocationShift(), *later_methods()]:
        groups = "dose" if isinstance(method, cw.TrendEffect) else "arm"
        named = partial(screen, groups=groups, estimator=method, nan_policy="omit")
        yield f"screen of mixed columns, {method!r}", partial(named, outcomes)
        for name, keywords in COLUMNS.items():
            yield f"screen with {name}, {method!r}", partial(named, outcomes[:4], **keywords)
    for predictor in ("age", "grade", "wait", "diet", "gaps", "died"):
        work = partial(screen, outcomes[:3], predictor, estimator=cw.TrendEffect())
        yield f"screen of trends in {predictor}", partial(work, nan_policy="omit")
    for correction in ("holm", None):
        yield (
            f"correction {correction}",
            partial(screen, outcomes[:3], "arm", correction=correction),
        )
    rest = rows.diet.replace("oats", "rest")
    yield "a group called rest", partial(screen, outcomes[:2], rest, contrast="rest")
    yield "two factors", partial(screen, outcomes[:2], ["arm", "ward"], contrast="all")
    counts = gene_counts(rows)
    frame = pd.DataFrame(counts).add_prefix("gene")
    wide = partial(cw.screen, groups=rows.arm, clusters=rows.patient)
    forms = {
        "array": counts,
        "lists": counts[:, :3].tolist(),
        "frame": frame,
        "dict": frame.to_dict("list"),
        "two levels": pd.concat({"a": frame.iloc[:, :2], "b": frame.iloc[:, :2]}, axis=1),
        "repeated names": frame.iloc[:, [9, 9]],
        "no columns": frame.iloc[:, :0],
        "text column": frame.assign(diet=rows.diet),
        "missing value": frame.assign(gaps=rows.gaps),
        "shuffled": frame.sample(frac=1, random_state=0),
        "sparse frame": frame.astype(pd.SparseDtype(float, 0)).assign(score=rows.score),
        "sparse around NaN": frame.where(frame > 0).astype(pd.SparseDtype(float)),
        "coo": sparse.coo_matrix(counts),
        "csc flags": sparse.csc_array(counts > 0),
        "negative sparse": sparse.csr_array(counts * np.where(rows.died, 1, -1)[:, None]),
        "masked": np.ma.masked_greater(counts, 6),
        "Polars": pl.DataFrame(frame.to_dict("list")),
        "Arrow": pa.table(frame.to_dict("list")),
    }
    for name, X in forms.items():
        yield f"screen of {name}", partial(wide, X)
        work = partial(wide, X, estimator=cw.LocationShift(kind="ratio"), nan_policy="omit")
        yield f"screen of ratios in {name}", work
    shared = partial(wide, share_variance=True)
    for name, keywords in extras(rows.patient).items():
        yield f"shared variance with {name}", partial(shared, counts, **keywords)
    for method in [*methods()[:7], cw.CKHEffect(), cw.TrendEffect(), Means(), Inherited()]:
        yield f"shared variance of {label(method)}", partial(shared, counts, estimator=method)
    yield "shared variance of few columns", partial(shared, counts[:, :5])
    yield "screen in threads", partial(in_threads, wide, X=counts)
    yield "screen with progress", partial(with_progress, wide, X=counts)
    cells = partial(cw.datasets.make_cells, 8, n_genes=300, n_changed=30, random_state=0)
    for depth, share in ((1, True), (2, False)):
        work = partial(screen_cells, partial(cells, depth=depth), share_variance=share)
        yield f"cells at depth {depth}", work


def screen_cells(make_cells, **keywords):
    X, cells, *_ = make_cells()
    return cw.screen(X, "condition", "donor", data=cells, **keywords)


def subgroups():
    rows = table(n_clusters=48)
    numbers = rows.patient.str[1:].astype(int)
    levels = {
        "site": "site",
        "two columns": ["ward", "site"],
        "unnamed": rows.dose.to_numpy() > 1,
        "categories": rows.grade,
        "taken name": rows.site.rename("effect"),
        "a tiny level": rows.site.mask(numbers == 3, "Bern"),
        "a level of one group": rows.site.mask((numbers < 9) & (rows.arm == "drug"), "Bern"),
        "a level without rice": rows.site.mask((numbers < 20) & (rows.diet != "corn"), "Bern"),
        "missing labels": rows.site.mask(numbers < 3),
        "only tiny levels": "patient",
    }
    every = [cw.RelativeEffect(), cw.LocationShift(), cw.HoffmanWCR(n_resamples=20, random_state=0)]
    every += [cw.LocationShift(kind="ratio"), cw.TrendEffect(), Means(), Inherited(), rank_sum]
    for position, (name, by) in enumerate(levels.items()):
        common = {"clusters": "patient", "by": by, "data": rows}
        compare = partial(cw.compare, "cost", "arm", methods=every, **common)
        yield f"compare by {name}", compare
        yield f"compare by {name}, omit", partial(compare, nan_policy="omit", reference="drug")
        survival = [cw.SurvivalEffect(), cw.SurvivalEffect(kind="mean", horizon=8), every[0]]
        yield f"survival by {name}", partial(compare, methods=survival, events="died")
        yield (
            f"three groups by {name}",
            partial(cw.compare, "cost", "diet", methods=every, **common),
        )
        screen = partial(cw.screen, ["cost", "gaps"], nan_policy="omit", **common)
        for method in in_turn(every, position, 3):
            yield f"screen by {name}, {label(method)}", partial(screen, "arm", estimator=method)
        for contrast, method in zip(CONTRASTS, in_turn(every, position, 4), strict=True):
            work = partial(screen, "diet", contrast=contrast, reference="corn")
            yield f"screen by {name}, {contrast}", work
            yield f"screen by {name}, {contrast}, {label(method)}", partial(work, estimator=method)
        common = {"groups": "arm", "share_variance": True, "nan_policy": "omit", **common}
        yield f"shared by {name}", partial(cw.screen, sparse.csr_array(gene_counts(rows)), **common)
    common = {"groups": "arm", "clusters": "patient", "by": "ward", "data": rows}
    for name, keywords in COLUMNS.items():
        keywords = keywords | common
        yield f"compare by ward with {name}", partial(cw.compare, "cost", methods=every, **keywords)
        yield f"screen by ward with {name}", partial(cw.screen, ["cost", "score"], **keywords)
    grid = {"methods": every[:2], "param_grid": {"pairs": ["between", "within"]}}
    yield "grid by ward", partial(cw.compare, "cost", **grid, **common)


def rank_sum(values, groups, clusters):
    return stats.mannwhitneyu(values[groups == 0], values[groups == 1])


def with_keywords(
    values,
    groups,
    clusters,
    scale=1,
    *,
    counts=None,
    sample_weight=None,
    strata=None,
    covariates=None,
    events=None,
    random_state=None,
):
    """A function whose statistic depends on all that it was given."""
    given = values, groups, clusters, counts, sample_weight, strata, covariates, events
    total = sum(np.sum(x.T * np.arange(len(x))) for x in given if x is not None)
    return SimpleNamespace(pvalue=0.5 / scale, statistic=total, df=random_state)


def through_ours(values, groups, clusters):
    return cw.RelativeEffect().fit(values, groups, clusters).pvalue_


def raising(error):
    def failing(values, groups, clusters):
        raise error

    return failing


class Complete(BaseEstimator):
    """An estimator with all that a workflow reads. Its statistic shows what it was given."""

    def __init__(self, reference=None, random_state=None, nan_policy="raise"):
        self.reference, self.random_state, self.nan_policy = reference, random_state, nan_policy

    def fit(self, values, groups, clusters, **keywords):
        given = {"values": values, "groups": groups, "clusters": clusters, **keywords}
        seen = [(name, type(x).__name__, np.asarray(x)[:9].tolist()) for name, x in given.items()]
        self.statistic_ = sum(repr([sorted(seen), self.get_params()]).encode())
        self.effect_, self.pvalue_, self.variance_, self.df_ = 0.6, 0.04, 0.01, len(groups)
        return self

    def conf_int(self):
        return 0.4, 0.8


class Wrapper(BaseEstimator):
    def __init__(self, inner=None):
        self.inner = inner

    def fit(self, values, groups, clusters):
        self.effect_ = clone(self.inner).fit(values, groups, clusters).effect_
        return self


class Silent:
    def fit(self, values, groups, clusters):
        return self


class FixedReference(Means):
    reference = property(lambda self: "oats")


class Renamed(cw.LocationShift):
    """A subclass that keeps our `fit`."""


class Reversed(cw.RelativeEffect):
    def fit(self, values, groups, clusters):
        self.reference = max(groups)
        return super().fit(values, groups, clusters)


class Overwriting(cw.CKHEffect):
    def fit(self, values, groups, clusters):
        super().fit(values, groups, clusters)
        self.pvalue_, self.variance_ = self.pvalue_ / 2, -1.0
        return self


class Uncensored(cw.SurvivalEffect):
    def fit(self, values, groups, clusters):
        return super().fit(values, groups, clusters, events=np.ones(len(values), bool))


class OwnTrend(cw.TrendEffect):
    def fit(self, values, predictor, clusters, **keywords):
        return super().fit(values, predictor, clusters, **keywords)


class OwnPairwise(cw.PairwiseEffects):
    def fit(self, values, groups, clusters):
        return super().fit(values, groups, clusters)


def users_methods():
    estimators = [Means(), Complete(), Silent(), FixedReference(), Inherited(), Shifted()]
    estimators += [Renamed(kind="mean"), Reversed(), Overwriting(), Uncensored(), OwnTrend()]
    estimators += [OwnPairwise(), Wrapper(cw.SingleResampleWCR(random_state=0))]
    returned = [np.nan, 1 + 1e-14, 2, None, "a", np.array(0.5), np.ones(2), np.ma.masked, True]
    return {
        **{label(method): method for method in [*estimators, rank_sum, through_ours]},
        **{f"returns {x!r}": partial(lambda x, v, g, c: x, x) for x in returned},
        "with_keywords": with_keywords,
        "partial": partial(with_keywords, scale=4),
        "returns a fit": lambda v, g, c: cw.CKHEffect().fit(v, g, c),
        "any arguments": lambda *arguments, **keywords: 0.5,
        "two arguments": lambda x, y: 0.5,
        "SciPy's own": stats.kruskal,
        "refuses": raising(ValueError("Not these data.")),
        "refuses without a word": raising(ValueError()),
        "fails": raising(KeyError("bug")),
    }


def own_methods():
    rows = table(n_clusters=20)
    design = cw.simulation.IgnorableDesign(n1=4, n2=4, nc=4)
    common = {"clusters": "patient", "data": rows}
    backwards = pd.Categorical(rows.diet, ["rice", "oats", "corn"])
    for name, method in users_methods().items():
        compare = partial(cw.compare, groups="arm", methods=[method, method], **common)
        compare = partial(compare, random_state=0)
        screen = partial(cw.screen, ["cost", "visits"], estimator=method, **common)
        simulate = partial(cw.simulation.simulate, design, method, n_replications=3, random_state=0)
        calls = {
            "compare": partial(compare, "cost"),
            "compare with gaps": partial(compare, "gaps"),
            "compare omitting": partial(compare, "gaps", nan_policy="omit", reference="drug"),
            "compare with events": partial(compare, "months", events="died"),
            "compare by": partial(compare, "cost", by="ward"),
            "screen": partial(screen, "arm"),
            "screen of three groups": partial(screen, "diet"),
            "screen against the rest": partial(screen, "diet", contrast="rest"),
            "screen of categories": partial(screen, backwards, contrast="all"),
            "simulate": simulate,
        }
        if not name.startswith("returns "):
            for key in ("counts and weights", "strata and covariate", "covariates"):
                calls[f"compare with {key}"] = partial(compare, "cost", **COLUMNS[key])
                work = partial(screen, "diet", contrast="reference", reference="oats")
                calls[f"screen with {key}"] = partial(work, **COLUMNS[key])
        for key, work in calls.items():
            yield f"{key}: {name}", work
    grid = {"scale": [1, 2], "inner__alternative": ["less"], "by": [0, 1]}
    several = [with_keywords, Wrapper(cw.HoffmanWCR(n_resamples=9)), Shifted()]
    options = {"methods": several, "param_grid": grid, "random_state": 0}
    yield "compare on a grid", partial(cw.compare, "cost", "arm", **options, **common)
    yield "simulate on a grid", partial(cw.simulation.simulate, design, n_replications=3, **options)


def selected(selector, X, *arguments, **keywords):
    fit = clone(selector).fit(X, *arguments, **keywords)
    chosen = {
        "support": lambda fit: fit.get_support(),
        "names": lambda fit: fit.get_feature_names_out(),
        "transform": lambda fit: fit.transform(X),
        "inverse": lambda fit: fit.inverse_transform(fit.transform(X)),
        "frame": lambda fit: fit.set_output(transform="pandas").transform(X),
    }
    return views(fit, chosen)


def in_a_pipeline(X, rows):
    with config_context(enable_metadata_routing=True):
        model = make_pipeline(cw.SelectByEffect(k=3), LogisticRegression())
        options = {"cv": GroupKFold(3), "scoring": cw.metrics.clustered_auc_scorer()}
        metadata = {"clusters": rows.patient, "groups": rows.patient}
        return cross_validate(model, X, rows.arm, params=metadata, **options)["test_score"]


def selection():
    rows = table()
    X = pd.DataFrame(gene_counts(rows, 8)).add_prefix("gene").assign(fewer=-rows.visits, same=1)
    labels = rows.arm == "drug", rows.patient
    estimators = [None, cw.RelativeEffect(alternative="less"), cw.DattaSattenTest(), Means()]
    estimators += [cw.LocationShift(kind="ratio"), cw.LocationShift(kind="mean", null_value=1)]
    estimators += [cw.TrendEffect(), cw.SurvivalEffect(), cw.PairwiseEffects(), rank_sum]
    rules = [{}, {"k": 3}, {"k": 2, "fdr": 0.5}]
    for estimator, rule in itertools.product(estimators, rules):
        selector = cw.SelectByEffect(estimator=estimator, **rule)
        yield f"select {rule} by {label(estimator)}", partial(selected, selector, X, *labels)
    for rule in ({"k": 0}, {"k": 99}, {"k": 1.5}, {"fdr": 2}, {"fdr": 1e-30}, {"nan_policy": "no"}):
        yield f"select {rule}", partial(selected, cw.SelectByEffect(**rule), X, *labels)
    selector, gaps = cw.SelectByEffect(k=2), X.assign(gaps=rows.gaps)
    for name, other in {"array": X.to_numpy(), "sparse": sparse.csr_array(X), "gaps": gaps}.items():
        yield f"select from {name}", partial(selected, selector, other, *labels)
    omitting = cw.SelectByEffect(k=2, nan_policy="omit")
    yield "select omitting", partial(selected, omitting, gaps, *labels)
    yield "select by names", partial(selected, selector, X, "arm", "patient", data=rows)
    work = partial(selected, selector, ["cost", "age", "score"], "arm", "patient", data=rows)
    yield "select among names", work
    yield "select of three classes", partial(selected, selector, X, rows.diet, rows.patient)
    yield "select without clusters", partial(selected, selector, X, rows.arm, None)
    yield "select without classes", partial(selected, selector, X, None, rows.patient)
    yield "select in a pipeline", partial(in_a_pipeline, X, rows)
