"""Simulations and their caches, plans from a pilot, and the data sets."""

import dataclasses
import itertools
import json
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

import clusterwmw as cw
from clusterwmw import simulation
from tests.studies.unchanged.cases import (
    COLUMNS,
    Means,
    Shifted,
    fit_named,
    further_methods,
    make,
    methods,
    one_of_each,
    table,
)
from tests.studies.unchanged.outcomes import Each

SMALL = {"n1": 4, "n2": 4, "nc": 4}


def tied_rows(rng):
    return make(rng.integers(99), 7, 3, values="tied")


def labelled_rows(rng):
    values, groups, clusters = make(rng.integers(99), 12, 4)
    return pd.Series(np.exp(values)), np.array(["z", "a"])[groups], clusters.astype(str)


def uneven_rows(rng):
    """Samples of which some have one group or three, and some a missing value."""
    values, groups, clusters = make(rng.integers(99), 9, 3, n_groups=rng.integers(1, 4))
    return np.where(values > 2.5, np.nan, values), groups, clusters


def sized(n_clusters):
    return lambda rng: make(rng.integers(999), n_clusters, 3, values="near")


def simulations():
    designs = {
        "ignorable": simulation.IgnorableDesign(),
        "informative": simulation.InformativeDesign(c1=2, c2=6),
        "own": tied_rows,
        "labelled": simulation.CustomDesign(labelled_rows, p=0.42, p0=0.4),
    }
    simulate = partial(simulation.simulate, n_replications=12, random_state=0)
    for name, design in designs.items():
        yield f"simulate {name}", partial(simulate, design, [*methods(), Means()])
        yield f"simulate further methods, {name}", partial(simulate, design, further_methods()[:7])
    few = [cw.RelativeEffect(nan_policy="omit"), cw.PairwiseEffects(nan_policy="omit")]
    yield "simulate uneven samples", partial(simulate, uneven_rows, few)
    yield "simulate missing values", partial(simulate, uneven_rows, cw.RelativeEffect())
    yield "simulate by default", partial(simulate, designs["ignorable"], n_replications=3)
    yield "simulate named designs", partial(simulate, designs, few, alpha=0.3)
    yield "simulate many", partial(simulate, designs["ignorable"], few[0], n_replications=700)
    yield "simulate in processes", partial(simulate, list(designs.values()), few, n_jobs=2)
    grid = {"weighting": ["cluster", "balanced"], "null_value": [0.5, 0.4]}
    yield "simulate a grid", partial(simulate, designs["informative"], few, param_grid=grid)
    good = {"design": designs["ignorable"], "methods": few[0], "n_replications": 2}
    bad = [{"design": x} for x in ([], "a", simulation.IgnorableDesign, lambda rng: 1)]
    bad += [{"methods": x} for x in ([], cw.PairedEffect(), cw.RelativeEffect(pairs="bad"))]
    bad += [{"n_replications": 0}, {"alpha": 1}, {"n_jobs": 0}, {"random_state": "a"}]
    bad += [{"cache": 3}, {"cache": "unused", "random_state": None}, {"param_grid": {"a": [1]}}]
    for (i, first), (j, second) in itertools.combinations_with_replacement(enumerate(bad), 2):
        yield f"simulate with faults {i} and {j}", partial(simulate, **good | first | second)
    options = {"n_replications": 20, "random_state": 0}
    shifted = simulation.IgnorableDesign(shift=1.5, n2=0)
    for name, design in {"built in": shifted, "own": sized, "bad": designs["labelled"]}.items():
        yield f"power, {name}", partial(simulation.power_curve, design, [3, 12], few, **options)
        yield f"clusters, {name}", partial(simulation.required_clusters, design, **options)
    for sizes in (10, [2], [], [8.5]):
        yield f"power at {sizes}", partial(simulation.power_curve, shifted, sizes, **options)
    for limit in ({"max_clusters": 7}, {"max_clusters": 5}, {"power": 1}, {"min_clusters": 2}):
        work = partial(simulation.required_clusters, shifted, few[0], **limit, **options)
        yield f"clusters with {limit}", work


def through_ours(values, groups, clusters):
    first = cw.LocationShift(kind="mean").fit(values, groups, clusters)
    return min(first.pvalue_, cw.compare(values, groups, clusters, methods=RANK).pvalue.item())


def through_scipy(values, groups, clusters):
    return stats.ttest_ind(values[groups == 0], values[groups == 1])


def timed(values, groups, clusters):
    return 0.5 + 0 * time.time()


class Renamed(cw.RelativeEffect):
    """A subclass that keeps our `fit`."""


RANK = cw.RelativeEffect(weighting="balanced")


@dataclasses.dataclass
class Cached:
    """A simulation in a folder that the earlier commit has filled, and one in an empty folder."""

    design: object
    methods: object

    def run(self, files):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for file, content in files.items():
                (folder / file).write_text(json.dumps(content))
            options = {"n_replications": 5, "random_state": 0, "cache": folder}
            result = simulation.simulate(self.design, self.methods, **options)
            return result, {x.name: json.loads(x.read_text()) for x in sorted(folder.iterdir())}

    def write(self):
        files = self.run({})[1]
        for content in files.values():
            for row in content["rows"]:
                row["note"] = "read from the cache"
        return files

    def __call__(self, files):
        return Each(reused=lambda: self.run(files)[0], written=lambda: self.run({}))


def caches():
    design = simulation.IgnorableDesign(**SMALL)
    ours = [*methods(), *further_methods()[:7]]
    yield "our estimators", Cached(design, ours)
    others = [simulation.InformativeDesign(**SMALL), simulation.CustomDesign(tied_rows, p=0.6)]
    yield "other designs", Cached([*others, cw.datasets.make_ignorable_clusters], ours[:2])
    own = {
        "estimator": Means(),
        "subclass": Shifted(),
        "subclass that keeps fit": Renamed(pairs="within"),
        "function that calls ours": through_ours,
        "function that calls SciPy": through_scipy,
    }
    for name, method in own.items():
        yield name, Cached(design, method)
    yield "ours beside the user's", Cached(design, [ours[0], Means(), Shifted()])
    yield "not identifiable", partial(Cached(design, [ours[0], timed]).run, {})
    # The hash of a user's method holds the name of whatever it uses of ours.
    for module in (cw, cw.metrics, cw.simulation, cw.datasets, cw.plot):
        for name in module.__all__:
            if callable(public := getattr(module, name)):
                yield f"function that holds {name}", Cached(design, holding(public))
    for method in one_of_each():
        yield f"function that holds {method!r}", Cached(design, holding(method))


def holding(anything):
    return lambda values, groups, clusters: 0.5 if anything else 1.0


def planned(method, rows, effects, **keywords):
    fit = fit_named(method, rows, **keywords)
    plan = partial(simulation.plan_from_pilot, fit)
    calls = Each({f"effect {x}": partial(plan, effect=x) for x in effects})
    calls |= {f"{n} clusters": partial(plan, n_clusters=n, power=0.9) for n in (5, 3000)}
    return calls


def bad_plans(rows):
    plan = partial(simulation.plan_from_pilot, fit_named(cw.RelativeEffect(), rows))
    requests = [{}, {"effect": 0.6, "n_clusters": 50}, {"n_clusters": 3}, {"n_clusters": 9.5}]
    requests += [{"effect": x} for x in (0.5, 1, 5, "a", 0.5 + 1e-9, 0.1, pd.Timedelta(days=1))]
    requests += [{"effect": 0.6, **x} for x in ({"power": 1}, {"alpha": 0}, {"power": 0.01})]
    return Each({str(request): partial(plan, **request) for request in requests})


def plans():
    rows = table(n_clusters=90)
    outcomes = {
        "normal": rows.score,
        "skewed": np.exp(1.5 * rows.score),
        "counts": rows.visits,
        "rare": (rows.score > 2) * 1,
        "mostly zeros": rows.cost * (rows.score > 1),
        "capped": rows.score.clip(upper=0.3).round(),
        "clear": rows.score + 2.5 * (rows.arm == "drug"),
    }
    tables = {name: rows.assign(score=x, cost=x) for name, x in outcomes.items()}
    tables["apart"] = rows.assign(arm=rows.ward)
    tables["few"] = table(n_clusters=9)
    ranks = [cw.RelativeEffect(), cw.RelativeEffect(pairs="within", alternative="less")]
    ranks += [cw.PairedEffect(), cw.PairedEffect(kind="rank"), cw.CKHEffect(), cw.BrunnerMunzel()]
    shifts = [cw.LocationShift(), cw.LocationShift(kind="mean")]
    shifts += [cw.LocationShift(kind="mean", alternative="greater", null_value=-0.2)]
    for name, pilot in tables.items():
        if name in ("counts", "rare", "capped"):
            pilot = pilot.assign(baseline=pilot.score[::-1].to_numpy())
        for method in ranks:
            yield f"{method!r} on {name}", partial(planned, method, pilot, (0.45, 0.53, 0.8))
        for method in shifts:
            yield f"{method!r} on {name}", partial(planned, method, pilot, (-0.1, 0.03, 1))
    for (name, keywords), method in itertools.product(COLUMNS.items(), (ranks[0], shifts[1])):
        yield f"{method!r} with {name}", partial(planned, method, rows, (0.55, 0.75), **keywords)
    for method in shifts[:2]:
        effects = pd.Timedelta(hours=6), 1
        yield (
            f"{method!r} on durations",
            partial(planned, method, rows.assign(cost=rows.wait), effects),
        )
    for method in one_of_each():
        yield f"{method!r}", partial(planned, method, rows, (0.56,))
        yield f"unfitted {method!r}", partial(simulation.plan_from_pilot, clone(method), effect=0.6)
    yield "bad requests", partial(bad_plans, rows)
    yield "a table as pilot", partial(simulation.plan_from_pilot, "table", effect=0.6)


def design_views(kind, **settings):
    design = kind(**settings)
    return Each(fields=lambda: (design, repr(design)), sample=partial(design.sample, 0))


def datasets():
    data = cw.datasets
    yield "rat pups", data.load_rat_pups
    yield "mitosis", data.load_mitosis
    fetched = {
        "alcohol_use_1.csv": data.fetch_alcohol_use,
        "retinopathy.csv": data.fetch_retinopathy,
    }
    for file, fetch in fetched.items():
        if (Path(os.environ.get("CLUSTERWMW_DATA", "/")) / file).exists():  # download nothing
            yield file, fetch
    settings = {
        data.make_ab_test: [{"n_users": 300}, {"n_users": 50, "lift": 0}],
        data.make_heavy_users: [{"n_users": 200}],
        data.make_replicates: [{}, {"n_replicates": 3, "shift": 0}],
        data.make_trial: [{}, {"n_patients": 20, "randomised": False, "shift": 1}],
        data.make_cells: [
            {"n_donors": 4, "n_genes": 40, "n_changed": 2, "paired": paired, "depth": 1 + paired}
            for paired in (False, True)
        ],
        data.make_ignorable_clusters: [{}, {"shift": 1, "distribution": "cauchy"}],
        data.make_informative_clusters: [{}, {"c1": 5, "var2": 3}],
    }
    for maker, choices in settings.items():
        for choice in choices:
            yield f"{maker.__name__} {choice}", partial(maker, random_state=0, **choice)
        for name, bad in itertools.product([*choices[-1], "random_state"], (-2, "a")):
            work = partial(maker, **choices[-1] | {"random_state": 0, name: bad})
            yield f"{maker.__name__} with {name}={bad}", work
    yield "paper designs", lambda: [repr(design) for design in simulation.paper_designs()]
    yield "their effects", lambda: [(x.p, x.p0) for x in simulation.paper_designs()[::7]]
    indefinite = {"rho1": 0.1, "rho2": 0.1, "rho12": 0.9}
    choices = [{}, indefinite, indefinite | {"indefinite": "absolute"}, {"n1": 0, "n2": 0, "nc": 0}]
    for distribution in ("normal", "cauchy", "lognormal", "t", "ordinal"):
        choices.append({"distribution": distribution, "shift": 0.5, "var2": 4})
    for kind in (simulation.IgnorableDesign, simulation.InformativeDesign):
        bad = [{field.name: x} for field in dataclasses.fields(kind) for x in (-2, "a")]
        for choice in choices + bad:
            yield f"{kind.__name__} {choice}", partial(design_views, kind, **choice)
    for choice in ({"p": 2}, {"p0": "a"}, {"p": 0.5}):
        work = partial(design_views, simulation.CustomDesign, generator=tied_rows, **choice)
        yield f"CustomDesign {choice}", work
