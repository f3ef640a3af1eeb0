"""The public names and signatures, the scikit-learn conventions, and pickles."""

import copy
import dataclasses
import inspect
import pickle
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

import clusterwmw as cw
from tests.studies.unchanged.cases import (
    COLUMNS,
    SCALED_VIEWS,
    VIEWS,
    Shifted,
    drawn,
    fit_named,
    further_methods,
    methods,
    one_of_each,
    table,
    views,
)
from tests.studies.unchanged.outcomes import Each

MODULES = cw, cw.datasets, cw.metrics, cw.plot, cw.simulation
STORED = Path(__file__).parents[2] / "data"
N_STORED_FITS = {1: 14, 2: 3, 4: 5, 5: 5}  # by the format of the file


def public_names(owner):
    return [name for name in dir(owner) if not name.startswith("_")]


def signature(function):
    """Return the names, kinds and defaults of the parameters. Annotations name private types."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([x.replace(annotation=x.empty) for x in parameters]))


def definition(public):
    found = Each(signature=partial(signature, public), name=lambda: public.__qualname__)
    if inspect.isclass(public):
        found["names"] = lambda: " ".join(public_names(public))
        for name in public_names(public):
            if callable(getattr(public, name)):
                found[f"{name}()"] = partial(signature, getattr(public, name))
    return found


def routing(method):
    with config_context(enable_metadata_routing=True):
        before = str(method.get_metadata_routing())
        return before, str(clone(method).set_fit_request(clusters=True).get_metadata_routing())


def conventions(method):
    names = {name for each in one_of_each() for name in public_names(type(each))}
    names |= {"effect_", "pvalue_", "variance_", "df_", "statistic_", "groups_", "design_"}
    return Each(
        repr=lambda: repr(method),
        parameters=method.get_params,
        names=lambda: " ".join(public_names(method)),
        stored=lambda: " ".join(sorted(x for x in vars(method) if x[0] != "_")),
        hasattr=lambda: " ".join(name for name in sorted(names) if hasattr(method, name)),
        clone=lambda: (repr(clone(method)), " ".join(public_names(clone(method)))),
        fitted=lambda: check_is_fitted(method),
        tags=lambda: (repr(get_tags(method)), is_classifier(method)),
        html=lambda: type(method).__name__ in method._repr_html_(),
        routing=lambda: routing(method),
        unknown=lambda: clone(method).set_params(unknown=1),
        views=lambda: views(method),
    )


def fitted_conventions(method, rows, **keywords):
    return conventions(fit_named(method, rows, **keywords))


def after_a_change(method, rows):
    """A fit keeps its results when a parameter or the data change, until it is fitted again."""
    rows = rows.copy()
    fit = fit_named(method, rows)
    changes = {"confidence_level": 0.5, "alternative": "less", "weighting": "observation"}
    fit.set_params(**{name: x for name, x in changes.items() if name in fit.get_params()})
    rows.loc[:, ["score", "cost", "months"]] = 1.0
    return views(fit)


def after_a_second_fit(method, rows, first, second):
    """Nothing of an earlier fit may stay, whether the later one succeeds or not."""
    fit = copy.copy(fit_named(method, rows, **first))
    again = partial(fit_named, fit, second, copy=False)
    return Each(fit=lambda: repr(again()), afterwards=lambda: conventions(fit))


def interface():
    for module in MODULES:
        yield f"names of {module.__name__}", partial(sorted, module.__all__)
        for name in module.__all__:
            if callable(public := getattr(module, name)):
                yield f"definition of {name}", partial(definition, public)
    yield "version", lambda: cw.__version__
    yield "paper_methods", cw.paper_methods
    yield "seeded paper_methods", partial(cw.paper_methods, n_resamples=9, random_state=1)
    yield "unfitted SelectByEffect", partial(conventions, cw.SelectByEffect(k=2))
    rows = table()
    for method in [*one_of_each(), Shifted(by=2)]:
        yield f"unfitted {method!r}", partial(conventions, method)
        yield f"fitted {method!r}", partial(fitted_conventions, method, rows)
        yield f"changed {method!r}", partial(after_a_change, method, rows)
        failing = rows.assign(score=np.nan, cost=np.nan, months=np.nan)
        yield f"failed refit of {method!r}", partial(after_a_second_fit, method, rows, {}, failing)
        for name in ("strata", "covariates"):
            if name in inspect.signature(method.fit).parameters:
                work = partial(fitted_conventions, method, rows, **COLUMNS[name])
                yield f"fitted {method!r} with {name}", work
                work = partial(after_a_second_fit, method, rows, COLUMNS[name], rows[:80])
                yield f"refit of {method!r} without {name}", work


@dataclasses.dataclass
class Pickled:
    """A call that opens what the earlier commit pickled, and then its own pickle of that."""

    make: object
    read: object

    def write(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pickle.dumps(self.make())

    def __call__(self, stored):
        again = pickle.dumps(pickle.loads(stored))
        return Each(
            opened=lambda: self.read(pickle.loads(stored)),
            reopened=lambda: self.read(pickle.loads(again)),
        )


def read_fit(fit):
    found = views(fit, VIEWS | SCALED_VIEWS)
    found["parameters"] = fit.get_params
    found["names"] = lambda: " ".join(x for x in public_names(fit) if hasattr(fit, x))
    found["plan"] = partial(cw.simulation.plan_from_pilot, fit, effect=0.6)
    return found


def read_fit_in_full(fit):
    """Add the slow views."""
    found = read_fit(fit)
    found["detectable effect"] = partial(cw.simulation.plan_from_pilot, fit, n_clusters=400)
    found["forest"] = lambda: drawn(cw.plot.forest, fit.summary(), pixels=False)
    for plot in (cw.plot.influence, cw.plot.survival, cw.plot.interaction):
        found[plot.__name__] = partial(drawn, plot, fit, pixels=False)
    return found


def read_design(design):
    return repr(design), design.p, design.p0, design.sample(0), design == copy.copy(design)


def read_selector(selector):
    return views(selector, {"support": lambda fit: fit.get_support(), "repr": repr})


def read_scorer(scorer, rows):
    X, y = rows[["score", "age"]], rows.arm == "drug"
    model = LogisticRegression() if "auc" in repr(scorer) else LinearRegression()
    with config_context(enable_metadata_routing=True):
        score = scorer(model.fit(X, y), X, y, clusters=rows.patient)
        return repr(scorer), str(scorer.get_metadata_routing()), score


def earlier_format(number, position):
    stored = pickle.loads((STORED / f"estimators_v{number}.pickle").read_bytes())
    return stored[position][0]


def pickles():
    rows, simulation = table(), cw.simulation
    for method in one_of_each():
        yield f"unfitted {method!r}", Pickled(partial(clone, method), read_fit)
        yield f"{method!r} with plots", Pickled(partial(fit_named, method, rows), read_fit_in_full)
        for name, keywords in COLUMNS.items():
            takes = dict(inspect.signature(method.fit).parameters)
            if isinstance(method, cw.SurvivalEffect) and method.kind == "mean":
                del takes["strata"]
            if name not in ("counts", "weights") and keywords.keys() <= takes.keys():
                make = partial(fit_named, method, rows, **keywords)
                yield f"{method!r} with {name}", Pickled(make, read_fit)
    variants = [
        *methods(),
        *further_methods(),
        Shifted(by=2),
        cw.LocationShift(kind="ratio", alternative="less", null_value=2),
        cw.PairedShift(alternative="greater", null_value=0.1, weighting="observation"),
        cw.SurvivalEffect(horizon=8, alternative="less", reference="drug"),
        cw.PairwiseEffects(alternative="greater", null_value=0.4),
    ]
    tables = {
        "ties": rows.assign(score=rows.visits, cost=rows.visits),
        "durations": rows.assign(cost=rows["earlier wait"], months=rows.wait),
        "grades": rows.assign(score=rows.grade, baseline=rows.grade[::-1].array),
        "no spread": rows.assign(score=1.0, cost=1.0, months=1.0, baseline=1.0),
    }
    for method in variants:
        if getattr(method, "reference", None) != 1:
            yield f"{method!r}", Pickled(partial(fit_named, method, rows), read_fit)
    for method in one_of_each()[:14]:
        for name, other in tables.items():
            subtracts = isinstance(method, cw.PairedShift) or repr(method).endswith("'rank')")
            if not (subtracts and name == "grades"):
                yield f"{method!r} on {name}", Pickled(partial(fit_named, method, other), read_fit)
    method = cw.TrendEffect()
    make = partial(method.fit, "score", "months", "patient", predictor_events="died", data=rows)
    yield "censored trend", Pickled(make, read_fit)
    for number, n_fits in N_STORED_FITS.items():
        for position in range(n_fits):
            make = partial(earlier_format, number, position)
            yield f"format {number}, fit {position}, stored again", Pickled(make, read_fit)
            yield f"format {number}, fit {position}", lambda make=make: read_fit(make())
    selector = cw.SelectByEffect(k=1, estimator=cw.LocationShift(kind="mean"))
    make = partial(selector.fit, rows[["score", "cost"]], rows.arm, rows.patient)
    yield "selector", Pickled(make, read_selector)
    for make in (cw.metrics.clustered_auc_scorer, cw.metrics.concordance_scorer):
        read = partial(read_scorer, rows=rows)
        yield make.__name__, Pickled(partial(make, weighting="balanced"), read)
    custom = partial(simulation.CustomDesign, cw.datasets.make_ignorable_clusters, p=0.5)
    yield "CustomDesign", Pickled(custom, read_design)
    for design in (simulation.IgnorableDesign, simulation.InformativeDesign):
        yield design.__name__, Pickled(partial(design, shift=0.5), read_design)
    pilot = partial(fit_named, cw.RelativeEffect(), rows)
    columns = rows.arm, rows.score, rows.baseline
    results = {
        "design_": lambda: pilot().design_,
        "interval": lambda: pilot().conf_int(),
        "plan": lambda: simulation.plan_from_pilot(pilot(), effect=0.56),
        "study size": lambda: simulation.required_clusters(
            simulation.IgnorableDesign(shift=2), n_replications=10, random_state=0
        ),
        "comparison of AUCs": lambda: cw.metrics.compare_auc(*columns, clusters=rows.patient),
        "clustered data": lambda: cw.datasets.make_ignorable_clusters(random_state=0),
        "cells": lambda: cw.datasets.make_cells(4, n_genes=40, n_changed=1, random_state=0),
        "screen": lambda: cw.screen(["score", "cost"], "arm", "patient", data=rows),
    }
    for name, make in results.items():
        yield name, Pickled(make, lambda result: (result, repr(result)))
    for module in MODULES:
        for name in module.__all__:
            if callable(public := getattr(module, name)):
                yield f"the name {name}", Pickled(lambda x=public: x, lambda x, y=public: x is y)
