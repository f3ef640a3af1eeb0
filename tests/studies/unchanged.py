"""Show that a change of the code moves no result: `python -m tests.studies.unchanged COMMIT`.

It runs the same calls under an earlier commit and under the working tree, and compares all that
they give: numbers, texts, warnings and errors. Numbers may differ by rounding alone.
"""

import argparse
import itertools
import math
import pickle
import re
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, stats

import clusterwmw
from tests.benchmarks.measure import import_commit

ROUNDING = 1e-9
PAIRS = "between", "within"
NAMES = "earlier", "clusterwmw"
VIEWS = {
    "summary": lambda cw, fit: fit.summary(),
    "odds": lambda cw, fit: fit.summary(scale="win_odds"),
    "interval": lambda cw, fit: fit.conf_int(0.8),
    "report": lambda cw, fit: fit.report(),
    "describe": lambda cw, fit: fit.describe(),
    "strata": lambda cw, fit: fit.by_stratum(),
    "anova": lambda cw, fit: fit.anova(),
    "influence": lambda cw, fit: (fit.influence_, fit.leverage_),
    "design": lambda cw, fit: (repr(fit.design_), fit.design_.group_sizes),
    "plan": lambda cw, fit: vars(cw.simulation.plan_from_pilot(fit, n_clusters=400)),
}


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
    pups = clusterwmw.datasets.load_rat_pups()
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


def methods(cw):
    weightings = "cluster", "observation", "balanced"
    return [
        *(cw.RelativeEffect(weighting=w, pairs=p) for w in weightings for p in PAIRS),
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
        *(cw.LocationShift(kind="mean", weighting=w) for w in weightings),
    ]


class Means:
    """A user's own estimator."""

    def fit(self, values, groups, clusters):
        values, groups = np.asarray(values), np.asarray(groups)
        first, second = (values[groups == label] for label in np.unique(groups))
        self.effect_ = second.mean() - first.mean()
        self.pvalue_ = stats.mannwhitneyu(first, second).pvalue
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


def fitted(cw, method, *arguments, **keywords):
    fit = pickle.loads(pickle.dumps(method.fit(*arguments, **keywords)))
    names = [x for x in vars(fit) if x[0] != "_" and x[-1] == "_" and x != "design_"]
    public = {x: getattr(fit, x) for x in names}
    return public | {name: attempt(partial(view, cw, fit)) for name, view in VIEWS.items()}


def fits(cw):
    for name, data in samples():
        for method in methods(cw):
            yield f"{method!r} on {name}", partial(fitted, cw, method, *data)
        values, _, clusters = data
        for kind in ("sign", "rank"):
            first = pd.Series(values).sample(frac=1, random_state=0).reset_index(drop=True)
            method = cw.PairedEffect(kind=kind)
            yield f"{method!r} on {name}", partial(fitted, cw, method, first, values, clusters)
        for kind in ("datta_satten", "rosner_glynn_lee"):
            method = cw.SignedRankTest(method=kind)
            yield f"{method!r} on {name}", partial(fitted, cw, method, values, clusters)
    for kind, mix in itertools.product(("normal", "tied"), ("both", "apart")):
        data = make(5, 60, 8, mix, kind)
        for (name, keywords), method in itertools.product(extras(data[2]).items(), methods(cw)):
            work = partial(fitted, cw, method, *data, **keywords)
            yield f"{method!r} on {kind} {mix} with {name}", work


def comparisons(cw):
    for name, data in samples():
        if not name.startswith("large"):
            yield f"compare on {name}", partial(cw.compare, *data, methods=[*methods(cw), Means()])
    data = make(6, 30, 5)
    for name, keywords in extras(data[2]).items():
        work = partial(cw.compare, *data, methods=[*methods(cw), Means()], **keywords)
        yield f"compare with {name}", work


def screens(cw):
    class Inherited(cw.RelativeEffect):
        def fit(self, values, groups, clusters):
            return super().fit(values, groups, clusters)

    kinds = "normal", "tied", "decimals", "zeros", "constant", "separated"
    for n_groups, mix in itertools.product((2, 4), ("both", "apart")):
        _, codes, clusters = make(7, 48, 6, mix, n_groups=n_groups)
        groups = np.array(list("zbya"))[codes]
        X = np.column_stack([make(7, 48, 6, mix, kind, n_groups)[0] for kind in kinds])
        holes = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
        holes[codes == 1, 0], holes[:, 1], holes[0, 2] = np.nan, X[:, 1], np.inf
        tables = {"dense": X, "holes": holes, "sparse": sparse.csr_array(X.astype(np.float32))}
        wide = np.random.default_rng(0).poisson(0.3 + 0.2 * codes[:, None], (len(X), 40))
        for contrast in [None] if n_groups == 2 else [None, "rest", "reference", "all"]:
            where = f"{n_groups} groups {mix}, {contrast}"
            screen = partial(cw.screen, groups=groups, clusters=clusters, contrast=contrast)
            screen = partial(screen, nan_policy="omit", reference="b")
            every = [*methods(cw), Means(), Inherited()]
            for (name, table), method in itertools.product(tables.items(), every):
                label = repr(method) if hasattr(method, "get_params") else "Means"
                yield f"screen {name}, {where}, {label}", partial(screen, table, estimator=method)
            yield f"screen shared, {where}", partial(screen, wide, share_variance=True)
            for (name, keywords), table in itertools.product(extras(clusters).items(), tables):
                for method in (cw.RelativeEffect(), cw.LocationShift(kind="mean")):
                    work = partial(screen, tables[table], estimator=method, **keywords)
                    yield f"screen {table}, {where}, {method!r}, {name}", work


def simulations(cw):
    simulation = cw.simulation
    designs = {
        "ignorable": simulation.IgnorableDesign(),
        "informative": simulation.InformativeDesign(c1=2, c2=6),
        "own": lambda rng: make(rng.integers(99), 7, 3, values="tied"),
    }
    for name, design in designs.items():
        every = [*methods(cw), Means()]
        work = partial(simulation.simulate, design, every, n_replications=12, random_state=0)
        yield f"simulate {name}", work


def scores(cw):
    for kind, mix in itertools.product(("normal", "tied", "separated"), ("both", "apart")):
        score, y, clusters = make(8, 40, 6, mix, kind)
        other = score + np.random.default_rng(0).normal(size=len(y))
        table, metrics = {"a": score, "b": other}, cw.metrics
        for function, arguments in (
            (metrics.clustered_auc, (y, score)),
            (metrics.compare_auc, (y, score, other)),
            (metrics.auc_table, (y, table)),
        ):
            work = partial(function, *arguments, clusters=clusters)
            yield f"{function.__name__} {kind} {mix}", work


def attempt(work):
    """Return what a call gives or raises as a flat list, with its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome = work()
        except ValueError as error:
            outcome = type(error).__name__, str(error)
        except (AttributeError, TypeError) as error:  # a method or an argument that it lacks
            outcome = type(error).__name__
    return list(flat([outcome, [str(warning.message) for warning in caught]]))


def flat(value):
    if isinstance(value, pd.DataFrame):
        value = [value.index, [*value.items()]]
    elif isinstance(value, pd.Series):
        value = [value.name, str(value.dtype), value.index[:300], value.array[:300], len(value)]
    elif isinstance(value, pd.Index):
        value = [value.names, value.tolist()]
    elif isinstance(value, dict):
        value = sorted(value.items(), key=lambda item: str(item[0]))
    elif hasattr(value, "__dataclass_fields__"):
        value = list(vars(value).items())
    if isinstance(value, list | tuple | np.ndarray | pd.api.extensions.ExtensionArray):
        for item in value:
            yield from flat(item)
    else:
        # The earlier commit is imported under another name, which its texts then bear.
        yield float(value) if isinstance(value, float) else str(value).replace(*NAMES)


def record(cw, part, pattern=""):
    return {name: attempt(work) for name, work in part(cw) if re.search(pattern, name)}


def distance(then, now):
    if isinstance(then, str) or isinstance(now, str):
        return 0.0 if then == now else math.inf
    if then == now or (then != then and now != now):
        return 0.0
    gap = abs(then - now) / max(abs(then), abs(now), 1e-5)
    return gap if gap == gap else math.inf


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fits, comparisons, screens, simulations, scores)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--reuse", action="store_true", help="keep the earlier commit's results")
    parser.add_argument("--match", default="", help="run only the calls named like this")
    options, moved = parser.parse_args(), 0
    earlier = import_commit(options.commit)
    for part in options.only:
        path = Path(tempfile.gettempdir()) / f"clusterwmw-{options.commit}-{part}.pickle"
        if not (options.reuse and path.exists()):
            path.write_bytes(pickle.dumps(record(earlier, parts[part])))
        before, gaps = pickle.loads(path.read_bytes()), []
        after = record(clusterwmw, parts[part], options.match)
        for name, entries in after.items():
            pairs = list(itertools.zip_longest(before[name], entries, fillvalue="(nothing)"))
            own = [distance(*pair) for pair in pairs]
            gaps += own
            if max(own) > ROUNDING:
                moved += 1
                print(f"{name}: {next(x for x, d in zip(pairs, own, strict=True) if d > ROUNDING)}")
        print(
            f"{part}: {len(after):,} calls, {len(gaps):,} entries, {np.count_nonzero(gaps):,} not "
            f"identical, largest relative difference {max(gaps, default=0):.1g}"
        )
    sys.exit(moved > 0)
