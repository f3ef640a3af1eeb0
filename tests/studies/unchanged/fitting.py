"""Every method of groups on every awkward sample, with all its attributes, tables and reports."""

import itertools
import pickle
from functools import partial

import pandas as pd
from sklearn.base import clone

import clusterwmw as cw
from tests.studies.unchanged.cases import (
    extras,
    make,
    methods,
    samples,
    views,
)


def fitted(method, *arguments, **keywords):
    return views(pickle.loads(pickle.dumps(clone(method).fit(*arguments, **keywords))))


def planned(method, *arguments, **keywords):
    return cw.simulation.plan_from_pilot(clone(method).fit(*arguments, **keywords), n_clusters=400)


def every_fit(read):
    for name, data in samples():
        for method in methods():
            yield f"{method!r} on {name}", partial(read, method, *data)
        values, _, clusters = data
        for kind in ("sign", "rank"):
            first = pd.Series(values).sample(frac=1, random_state=0).reset_index(drop=True)
            method = cw.PairedEffect(kind=kind)
            yield f"{method!r} on {name}", partial(read, method, first, values, clusters)
        for kind in ("datta_satten", "rosner_glynn_lee"):
            method = cw.SignedRankTest(method=kind)
            yield f"{method!r} on {name}", partial(read, method, values, clusters)
    for kind, mix in itertools.product(("normal", "tied"), ("both", "apart")):
        data = make(5, 60, 8, mix, kind)
        for (name, keywords), method in itertools.product(extras(data[2]).items(), methods()):
            work = partial(read, method, *data, **keywords)
            yield f"{method!r} on {kind} {mix} with {name}", work


def fits():
    return every_fit(fitted)


def pilots():
    """A plan from each of those fits. Plans are slow, so they are a part of their own."""
    return every_fit(planned)
