"""Write the files that a user of a release may hold: `python -m tests.released_files COMMIT`.

That commit's package writes pickles of every public class, with what they give, and three
simulation caches, to `tests/data/released_COMMIT`. `test_released_files.py` opens them.

The files hold the name of this module, and the caches a hash of the code of `Shifted` and
`smaller_pvalue`. So leave the module where it is, and those two as they are.
"""

import dataclasses
import gzip
import io
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import sklearn
from scipy import sparse
from sklearn.linear_model import LinearRegression, LogisticRegression

import clusterwmw as cw
from tests.studies.unchanged import run_under
from tests.studies.unchanged.cases import fit_named, one_of_each, table

DATA = Path(__file__).parent / "data"
MODULES = cw, cw.datasets, cw.metrics, cw.plot, cw.simulation
VERSIONS = {"Python": sys.implementation.cache_tag, "scikit-learn": sklearn.__version__}
ROWS = table(n_clusters=24, size=4)


class Shifted(cw.RelativeEffect):
    def __init__(self, *, by=0.5):
        super().__init__()
        self.by = by

    def fit(self, values, groups, clusters):
        return super().fit(values + self.by * (groups == groups.max()), groups, clusters)


def smaller_pvalue(values, groups, clusters):
    rank = cw.RelativeEffect().fit(values, groups, clusters)
    mean = cw.LocationShift(kind="mean").fit(values, groups, clusters)
    return min(rank.pvalue_, mean.pvalue_)


# The methods of each cache, and the versions that are a part of its key.
CACHES = {
    "subclass": (Shifted(), ["Python", "scikit-learn"]),
    "function": (smaller_pvalue, ["Python"]),
    "ours": (
        [
            cw.RelativeEffect(),
            cw.RelativeEffect(pairs="within"),
            cw.LocationShift(),
            cw.LocationShift(kind="mean"),
            cw.TrendEffect(),
            cw.PairwiseEffects(),
            cw.ICSRelativeEffect(),
            cw.HoffmanWCR(n_resamples=20),
            cw.DattaSattenTest(),
        ],
        [],
    ),
}


def simulate(name, cache=None):
    design = cw.simulation.IgnorableDesign(shift=0.5)
    options = {"n_replications": 10, "random_state": 0, "cache": cache}
    return cw.simulation.simulate(design, CACHES[name][0], **options)


def public_objects():
    """Return the public classes and functions by name."""
    found = {name: getattr(module, name) for module in MODULES for name in module.__all__}
    return {name: public for name, public in found.items() if callable(public)}


def fits():
    found = {repr(method): fit_named(method, ROWS) for method in one_of_each()}
    adjusted = {"strata": "ward", "covariates": "age"}
    for method, keywords in (
        (cw.RelativeEffect(alternative="less", null_value=0.6, reference="drug"), adjusted),
        (cw.RelativeEffect(weighting="observation"), {"counts": "n", "sample_weight": "w"}),
        (cw.LocationShift(), adjusted),
        (cw.LocationShift(kind="mean", pairs="within"), {}),
        (cw.LocationShift(kind="mean"), adjusted),
        (cw.LocationShift(kind="ratio"), adjusted),
        (cw.SurvivalEffect(horizon=8), {"strata": "ward"}),
        (cw.TrendEffect(), {"predictor_events": "died"}),
        (cw.PairwiseEffects(contrast="reference", alternative="greater"), adjusted),
        (cw.PairwiseEffects(inference="score"), {}),
        (cw.CKHEffect(inference="logit"), {}),
        (cw.RosnerGlynnLeeTest(n_permutations=49, random_state=0), {"strata": "site"}),
    ):
        found[f"{method!r} with {list(keywords)}"] = fit_named(method, ROWS, **keywords)
    durations = ROWS.assign(cost=ROWS.wait, months=ROWS.wait)
    for method in (cw.LocationShift(), cw.SurvivalEffect(kind="mean")):
        found[f"{method!r} on durations"] = fit_named(method, durations)
    found["a user's subclass"] = Shifted().fit(ROWS.score, ROWS.died, ROWS.patient)
    selector = cw.SelectByEffect(k=1, estimator=cw.LocationShift(kind="mean"))
    found["SelectByEffect"] = selector.fit(ROWS[["score", "cost"]], ROWS.arm, ROWS.patient)
    return found


def instances():
    simulation, metrics, datasets = cw.simulation, cw.metrics, cw.datasets
    design = simulation.IgnorableDesign(shift=2, n1=2, n2=2, nc=2)
    pilot = fit_named(cw.RelativeEffect(), ROWS)
    cells = datasets.make_cells(2, n_genes=30, n_changed=0, random_state=0)
    others = [
        design,
        simulation.InformativeDesign(c1=3, n1=2, n2=2, nc=2),
        simulation.CustomDesign(datasets.make_ignorable_clusters, p=0.5),
        design.sample(0),
        type(cells)(cells[0][:5], cells[1][:5], *cells[2:]),
        pilot.design_,
        pilot.conf_int(),
        simulation.plan_from_pilot(pilot, effect=0.56),
        simulation.required_clusters(design, n_replications=10, random_state=0),
        metrics.compare_auc(ROWS.arm, ROWS.score, ROWS.age, clusters=ROWS.patient),
    ]
    return {
        **fits(),
        **{f"unfitted {method!r}": method for method in [*one_of_each(), cw.SelectByEffect(k=2)]},
        **{type(other).__name__: other for other in others},
        "AUC scorer": metrics.clustered_auc_scorer(weighting="balanced"),
        "concordance scorer": metrics.concordance_scorer(risk=True),
    }


def outputs(stored):
    """Return all that an object shows a user, as plain data."""
    if hasattr(stored, "set_score_request"):
        X, y = ROWS[["score", "age"]], ROWS.died * 1
        model = LogisticRegression() if "auc" in repr(stored) else LinearRegression()
        with sklearn.config_context(enable_metadata_routing=True):
            return [repr(stored), plain(stored(model.fit(X, y), X, y, clusters=ROWS.patient))]
    if hasattr(stored, "sample"):
        return [plain(stored), plain(stored.sample(0))]
    if not hasattr(stored, "fit"):
        return plain(stored)
    names = [name for name in dir(stored) if name[0] != "_" and name[-1] == "_"]
    found = {name: getattr(stored, name) for name in names if hasattr(stored, name)}
    calls = [(name, {}) for name in ("summary", "describe", "report", "anova", "curves")]
    calls += [("by_stratum", {}), ("get_support", {}), ("report", {"style": "plain"})]
    calls += [("conf_int", {"confidence_level": 0.8})]
    for name, keywords in calls:
        if found and hasattr(stored, name):
            try:
                found[f"{name}({keywords})"] = getattr(stored, name)(**keywords)
            except ValueError as error:
                found[f"{name}({keywords})"] = str(error)
    return plain(found | {"parameters": stored.get_params()})


def plain(value):
    """Return a value as dicts, lists, numbers and texts."""
    if isinstance(value, pd.DataFrame):
        value = {"index": value.index, "columns": dict(value.items())}
    elif isinstance(value, pd.Series):
        value = {"index": value.index, "values": value.tolist()}
    elif sparse.issparse(value):
        value = value.toarray()
    elif dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        fields = {name: getattr(value, name) for name in dir(value) if name[0] != "_"}
        value = {name: x for name, x in fields.items() if not callable(x)}
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, pd.Timedelta):
        return {"seconds": value.total_seconds()}
    return value if isinstance(value, str | int | float | None) else repr(value)


def array(items, dtype, shape):
    return np.fromiter(items, dtype, len(items)).reshape(shape)


def frame(columns, index):
    return pd.DataFrame(columns).set_axis(index)


class PortablePickler(pickle.Pickler):
    """Reduces arrays and tables to lists, which open under every version of NumPy and pandas."""

    def reducer_override(self, value):
        if isinstance(value, np.ndarray):
            items = value.astype(np.int64) if value.dtype.kind in "mM" else value
            return array, (items.ravel().tolist(), value.dtype.str, value.shape)
        if isinstance(value, np.generic):
            return type(value), (value.item(),)
        if isinstance(value, pd.DataFrame):
            columns = {name: x.reset_index(drop=True) for name, x in value.items()}
            return frame, (columns, value.index)
        if isinstance(value, pd.Series):
            return pd.Series, (value.to_numpy(), value.index, None, value.name)
        if isinstance(value, pd.MultiIndex):
            return pd.MultiIndex.from_tuples, (value.tolist(), None, list(value.names))
        if isinstance(value, pd.Index):
            return pd.Index, (value.tolist(), None, False, value.name)
        if isinstance(value, pd.Timedelta):
            return pd.Timedelta, (value.value,)
        if sparse.issparse(value):
            return type(value), (value.toarray(),)
        return NotImplemented


def portable_pickle(value):
    file = io.BytesIO()
    PortablePickler(file, protocol=4).dump(value)
    return file.getvalue()


def write(commit):
    """Pickle each object by itself, so that one that fails to open does not hide the others."""
    folder = DATA / f"released_{commit}"
    folder.mkdir()
    (folder / "versions.json").write_text(json.dumps(VERSIONS) + "\n")
    stored = {
        "instances": {name: (portable_pickle(x), outputs(x)) for name, x in instances().items()},
        "names": {name: portable_pickle(x) for name, x in public_objects().items()},
    }
    (folder / "objects.pickle.gz").write_bytes(gzip.compress(portable_pickle(stored), mtime=0))
    for name in CACHES:
        simulate(name, folder / f"cache_{name}")


if __name__ == "__main__":
    commit = sys.argv[1]
    run_under(commit, "-c", f"from tests.released_files import write; write({commit!r})")
