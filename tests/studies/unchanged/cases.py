"""The data and the methods that the parts share, and all that a user can ask of a fit."""

import hashlib
import itertools
from functools import partial

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.text import Text
from scipy import stats
from sklearn.base import clone

import clusterwmw as cw
from tests.studies.unchanged.outcomes import Each

matplotlib.use("agg")

PAIRS = "between", "within"
WEIGHTINGS = "cluster", "observation", "balanced"
VIEWS = {
    "summary": lambda fit: fit.summary(),
    "odds": lambda fit: fit.summary(scale="win_odds"),
    "interval": lambda fit: fit.conf_int(0.8),
    "report": lambda fit: fit.report(),
    "plain": lambda fit: fit.report(style="plain"),
    "describe": lambda fit: fit.describe(),
    "strata": lambda fit: fit.by_stratum(),
    "anova": lambda fit: fit.anova(),
    "curves": lambda fit: fit.curves(),
    "design": lambda fit: repr(fit.design_),
}
SCALED_VIEWS = {
    "delta": lambda fit: fit.summary(scale="cliffs_delta"),
    "default interval": lambda fit: fit.conf_int(),
    "odds interval": lambda fit: fit.conf_int(0.99, scale="win_odds"),
    "delta interval": lambda fit: fit.conf_int(0.5, scale="cliffs_delta"),
    "delta report": lambda fit: fit.report(scale="cliffs_delta"),
    "odds report": lambda fit: fit.report(scale="win_odds"),
    "plain odds report": lambda fit: fit.report(scale="win_odds", style="plain"),
}


def views(fit, chosen=VIEWS):
    """Read every public attribute of a fit, and call its methods."""
    names = [name for name in dir(fit) if name[0] != "_" and name[-1] == "_"]
    attributes = {name: partial(getattr, fit, name) for name in names}
    return Each(attributes | {name: partial(view, fit) for name, view in chosen.items()})


def fit_views(method, *arguments, **keywords):
    return views(clone(method).fit(*arguments, **keywords), VIEWS | SCALED_VIEWS)


def named_views(method, rows, **keywords):
    return views(fit_named(method, rows, **keywords), VIEWS | SCALED_VIEWS)


def in_turn(choices, position, n=2):
    """Take the next few choices, so that each meets a share of the samples."""
    return [choices[(n * position + i) % len(choices)] for i in range(n)]


def drawn(plot, *arguments, pixels=True, **keywords):
    """Return a plot's texts, so that a difference can be read, and a hash of its pixels."""
    try:
        ax = plot(*arguments, **keywords)
        if pixels:
            ax.figure.canvas.draw()
        texts = [text.get_text() for text in ax.figure.findobj(Text) if text.get_visible()]
        found = {
            "texts": " | ".join(filter(None, texts)),
            "limits": np.array([ax.get_xlim(), ax.get_ylim(), ax.figure.get_size_inches()]),
            "open figures": len(pyplot.get_fignums()),
        }
        if pixels:
            found["pixels"] = hashlib.sha256(ax.figure.canvas.buffer_rgba()).hexdigest()
        return found
    finally:
        pyplot.close("all")


def label(method):
    """Name a method in the same way in every run."""
    if hasattr(method, "get_params"):
        return repr(method)
    return getattr(method, "__name__", type(method).__name__)


def make(seed, n_clusters, size, mix="both", values="normal", n_groups=2):
    rng = np.random.default_rng(seed)
    clusters = rng.permutation(np.arange(n_clusters).repeat(rng.integers(1, size + 1, n_clusters)))
    groups = clusters % n_groups if mix == "apart" else rng.integers(n_groups, size=len(clusters))
    x = rng.normal(size=len(clusters)) + rng.normal(size=n_clusters)[clusters] + 0.3 * groups
    kinds = {
        "normal": x,
        "tied": x.round(),
        "decimals": np.exp(x).round(1),
        "zeros": np.exp(x) * (x > 2),
        "constant": 0 * x,
        "separated": x + 50 * groups,
        "near": x + 3 * groups,
    }
    return kinds[values], groups, clusters


def samples():
    kinds = "normal", "tied", "decimals", "zeros", "constant", "separated", "near"
    shapes = (6, 3), (45, 8)
    for seed, (shape, mix, kind) in enumerate(itertools.product(shapes, ("both", "apart"), kinds)):
        yield f"{shape} {mix} {kind}", make(seed, *shape, mix, kind)
    values, groups, clusters = make(1, 40, 6)
    pups = cw.datasets.load_rat_pups()
    grades = pd.Categorical.from_codes(np.digitize(values, [-1, 0, 1]), list("dcba"), ordered=True)
    yield "pups", (pups.weight, pups.sex, pups.litter)
    yield "doses", (pups.weight, pups.treatment, pups.litter)
    yield "flag", (pups.weight, pups.treatment == "High", pups.litter)
    yield "factors", (pups.weight, pups[["treatment", "sex"]], pups.litter)
    yield "tiny group", (values, clusters < 2, clusters)
    yield "one cluster", (values, clusters < 1, clusters)
    yield "huge cluster", (values, groups, np.maximum(clusters, 30))
    yield "grades", (grades, groups, clusters)
    yield "durations", (pd.to_timedelta(values.round(2), unit="h"), groups, clusters)
    yield "integers", ((10 * values).astype(int) + 2**60, groups, clusters)
    yield "missing", (np.where(values > 1.5, np.nan, values), groups, clusters)
    yield "large", make(2, 20_000, 8)
    yield "large tied", make(3, 20_000, 8, values="tied")
    yield "large decimals", make(4, 5000, 8, "apart", "decimals")


def methods():
    return [
        *(cw.RelativeEffect(weighting=w, pairs=p) for w in WEIGHTINGS for p in PAIRS),
        cw.RelativeEffect(alternative="less", null_value=0.1, nan_policy="omit", reference=1),
        *cw.paper_methods(n_resamples=50, random_state=0).values(),
        cw.ICSRelativeEffect(variance_method="leverage", inference="score", null_value=0.2),
        cw.CKHEffect(weighting="balanced", inference="logit"),
        cw.CKHEffect(variance_method="obuchowski"),
        cw.BrunnerMunzel(),
        cw.BrunnerMunzel(variance_method="fligner_policello"),
        cw.DattaSattenTest(alternative="greater"),
        cw.DuttaDattaTest(),
        cw.RosnerGlynnLeeTest(),
        cw.RosnerGlynnLeeTest(n_permutations=49, random_state=0),
        cw.InformativeSizeTest(),
        cw.PairwiseEffects(),
        cw.PairwiseEffects(inference="score", contrast="reference"),
        cw.FactorialEffects(),
        cw.LocationShift(),
        cw.LocationShift(weighting="observation", alternative="greater", null_value=0.5),
        *(cw.LocationShift(kind="mean", weighting=w) for w in WEIGHTINGS),
    ]


class Means:
    """A user's own estimator."""

    def fit(self, values, groups, clusters):
        values, groups = np.asarray(values), np.asarray(groups)
        first, second = (values[groups == label] for label in np.unique(groups))
        self.effect_ = second.mean() - first.mean()
        self.pvalue_ = stats.mannwhitneyu(first, second).pvalue
        return self


class Shifted(cw.RelativeEffect):
    """A user's subclass, with a parameter and a `fit` of its own."""

    def __init__(self, *, by=0.5, reference=None, nan_policy="raise"):
        super().__init__(reference=reference, nan_policy=nan_policy)
        self.by = by

    def fit(self, values, groups, clusters, **keywords):
        super().fit(values, groups, clusters, **keywords)
        self.shifted_ = self.effect_ + self.by
        return self


def extras(clusters):
    rng, n = np.random.default_rng(0), len(clusters)
    covariates = pd.DataFrame({"x": rng.normal(size=n), "kind": rng.choice(list("abc"), n)})
    each = {
        "counts": rng.integers(4, size=n),
        "sample_weight": rng.random(n) * (rng.random(n) > 0.1),
        "strata": pd.Series(rng.integers(3, size=n), name="site"),
        "covariates": covariates,
    }
    return {**{name: {name: x} for name, x in each.items()}, "all": each}


def table(seed=11, n_clusters=36, size=6):
    """A data frame with a column for every argument that an estimator takes."""
    values, codes, clusters = make(seed, n_clusters, size)
    rng, n = np.random.default_rng(seed), len(values)
    time, dropout = np.exp(values / 2 + 2), rng.exponential(25, n)
    rows = pd.DataFrame(
        {
            "score": values,
            "baseline": values + rng.normal(-0.3, 1, n),
            "cost": np.exp(values).round(1),
            "visits": rng.poisson(np.exp(values / 2)),
            "gaps": np.where(rng.random(n) < 0.1, np.nan, values),
            "arm": np.array(["control", "drug"])[codes],
            "ward": np.array(["east", "west"])[clusters % 2],
            "diet": np.array(["rice", "corn", "oats"])[rng.integers(3, size=n)],
            "dose": np.digitize(values + rng.normal(size=n), [-1, 0, 1]),
            "patient": [f"p{i:02}" for i in clusters],
            "site": np.array(["Oslo", "Lima", "Pune"])[clusters % 3],
            "age": rng.normal(50, 9, n_clusters)[clusters] + 3 * values,
            "months": np.minimum(time, dropout).round(1) + 0.1,
            "died": time <= dropout,
            "n": rng.integers(4, size=n),
            "w": rng.random(n) * (rng.random(n) > 0.1),
        }
    )
    rows["wait"] = pd.to_timedelta(rows.months, unit="D")
    rows["earlier wait"] = pd.to_timedelta(rows.cost, unit="D")
    rows["grade"] = pd.Categorical.from_codes(rows.dose, list("dcba"), ordered=True)
    return rows


# The optional arguments by row, as columns of `table`.
COLUMNS = {
    "counts": {"counts": "n"},
    "weights": {"sample_weight": "w"},
    "strata": {"strata": "site"},
    "covariates": {"covariates": ["age", "diet"]},
    "counts and weights": {"counts": "n", "sample_weight": "w"},
    "strata and covariate": {"strata": "site", "covariates": "baseline"},
}


def further_methods():
    """The estimators of groups that `methods` lacks."""
    return [
        cw.LocationShift(kind="ratio"),
        cw.LocationShift(kind="ratio", pairs="within", null_value=1.2),
        cw.LocationShift(kind="mean", pairs="within"),
        cw.LocationShift(pairs="within"),
        cw.TrendEffect(),
        cw.SurvivalEffect(),
        cw.SurvivalEffect(kind="mean", horizon=8),
        cw.PairedEffect(),
        cw.PairedShift(),
        cw.SignedRankTest(),
    ]


def fit_named(method, rows, *, copy=True, **keywords):
    """Fit any estimator to the columns of `table` that suit it."""
    columns = "score", "arm", "patient"
    if isinstance(method, cw.SurvivalEffect):
        columns, keywords = ("months", "arm", "patient"), {"events": "died"} | keywords
    elif isinstance(method, cw.TrendEffect):
        columns = "score", "dose", "patient"
    elif isinstance(method, cw.PairedEffect | cw.PairedShift):
        columns = "baseline", "score", "patient"
    elif isinstance(method, cw.SignedRankTest):
        columns = "score", "patient"
    elif isinstance(method, cw.PairwiseEffects):
        columns = "score", "diet", "patient"
    elif isinstance(method, cw.FactorialEffects):
        columns = "score", ["arm", "diet"], "patient"
    elif isinstance(method, cw.LocationShift):
        columns = "cost", "arm", "patient"
    elif isinstance(method, cw.RosnerGlynnLeeTest):
        columns = "score", "ward", "patient"
    return (clone(method) if copy else method).fit(*columns, data=rows, **keywords)


def one_of_each():
    """An unfitted estimator of every class and kind."""
    return [
        cw.RelativeEffect(),
        cw.RelativeEffect(pairs="within"),
        *(cw.LocationShift(kind=kind) for kind in ("median", "mean", "ratio")),
        *(cw.PairedEffect(kind=kind) for kind in ("sign", "rank")),
        *(cw.PairedShift(kind=kind) for kind in ("median", "mean")),
        *(cw.SurvivalEffect(kind=kind) for kind in ("rank", "mean")),
        cw.TrendEffect(),
        cw.PairwiseEffects(),
        cw.FactorialEffects(),
        cw.ICSRelativeEffect(),
        cw.CKHEffect(),
        cw.BrunnerMunzel(),
        cw.HoffmanWCR(n_resamples=50, random_state=0),
        cw.SingleResampleWCR(random_state=0),
        cw.DattaSattenTest(),
        cw.DuttaDattaTest(),
        cw.RosnerGlynnLeeTest(),
        cw.SignedRankTest(),
        cw.InformativeSizeTest(),
    ]
