"""The cache never serves one method's results for another, and reuses those of the same."""

import subprocess
import sys
import types

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import clusterwmw as cw
from clusterwmw.simulation import IgnorableDesign, _cache, _simulate, simulate
from tests.helpers import ROOT

SETTINGS = {"n_replications": 12, "random_state": 0}
IMPORTS = """
import dataclasses, functools, numpy as np, pandas as pd
from scipy.special import ndtr
from scipy.stats import mannwhitneyu, norm
from sklearn.base import BaseEstimator
"""
# Each defines `method`, whose p-value is LEVEL where the first value is 3 or more, and else a half.
METHODS = {
    "body": "def method(v, g, c): return LEVEL if v[0] >= 3 else 0.5",
    "one line": """
method = [lambda v, g, c: 0.0 if v[0] >= 3 else 0.5, lambda v, g, c: 1.0 if v[0] >= 3 else 0.5][
    int(LEVEL)
]""",
    "closure": "method = (lambda p: lambda v, g, c: p if v[0] >= 3 else 0.5)(LEVEL)",
    "default": "def method(v, g, c, p=LEVEL): return p if v[0] >= 3 else 0.5",
    "keyword default": """
def helper(*, p=LEVEL): return p
def method(v, g, c): return helper() if v[0] >= 3 else 0.5""",
    "partial": "method = functools.partial(lambda p, v, g, c: p if v[0] >= 3 else 0.5, LEVEL)",
    "global": "P = {'p': [LEVEL]}\ndef method(v, g, c): return P['p'][0] if v[0] >= 3 else 0.5",
    "global in inner code": """
P = LEVEL
def method(v, g, c): return (lambda: P)() if v[0] >= 3 else 0.5""",
    "large array": """
P = np.zeros(5000); P[2500] = LEVEL
def method(v, g, c): return P[2500] if v[0] >= 3 else 0.5""",
    "data frame": """
P = pd.DataFrame({"p": [LEVEL], "name": ["a"]})
def method(v, g, c): return P.p[0] if v[0] >= 3 else 0.5""",
    "helper's helper": """
def inner(n): return inner(n - 1) if n else LEVEL
def outer(): return inner(2)
def method(v, g, c): return outer() if v[0] >= 3 else 0.5""",
    "library function": """
pick = [np.min, np.max][int(LEVEL)]
def method(v, g, c): return pick([0, 1]) if v[0] >= 3 else norm.cdf(ndtr(0) - 0.5)""",
    "wrapper with a library's name": """
@functools.wraps(mannwhitneyu)
def helper(): return LEVEL
def method(v, g, c): return helper() if v[0] >= 3 else 0.5""",
    "attribute of a function": """
def method(v, g, c): return method.p if v[0] >= 3 else 0.5
method.p = LEVEL""",
    "own module": """
helpers = type(np)("helpers"); exec("def p(): return LEVEL", vars(helpers))
def method(v, g, c): return helpers.p() if v[0] >= 3 else 0.5""",
    "name in a query": """
P, TEXT = LEVEL, "p == @P"
def method(v, g, c):
    return pd.DataFrame({"p": [0.0, 1.0]}).query(TEXT).p.item() if v[0] >= 3 else 0.5""",
    "callable object": """
@dataclasses.dataclass
class Test:
    p: float
    def __call__(self, v, g, c): return self.p if v[0] >= 3 else 0.5
method = Test(LEVEL)""",
    "bound method": """
class Test:
    __slots__ = ("p",)
    def run(self, v, g, c): return self.p if v[0] >= 3 else 0.5
test = Test(); test.p = LEVEL; method = test.run""",
    "state that a pickle omits": """
class Test:
    def __getstate__(self): return {}
    def __call__(self, v, g, c): return self.p if v[0] >= 3 else 0.5
method = Test(); method.p = LEVEL""",
    "estimator's helper": """
def helper(): return LEVEL
class Test(BaseEstimator):
    def fit(self, v, g, c): self.pvalue_ = helper() if v[0] >= 3 else 0.5
method = Test()""",
    "estimator's property": """
class Base:
    p = property(lambda self: LEVEL)
class Test(Base):
    def fit(self, v, g, c): self.pvalue_ = self.p if v[0] >= 3 else 0.5
method = Test()""",
    "estimator's class attribute": """
class Test:
    p = "LEVEL"
    def fit(self, v, g, c): self.pvalue_ = float(self.p) if v[0] >= 3 else 0.5
method = Test()""",
    "function as a parameter": """
def helper(): return LEVEL
class Test(BaseEstimator):
    def __init__(self, f=None): self.f = f
    def fit(self, v, g, c): self.pvalue_ = self.f() if v[0] >= 3 else 0.5
method = Test(functools.partial(helper))""",
}
UNIDENTIFIABLE = {
    "read_text": "def level(): return float(FILE.read_text())",
    "loadtxt": "from numpy import loadtxt as get\ndef level(): return float(get(FILE))",
    "module `os`": "import os\ndef level(): return os.path.getsize(FILE) * 0 + LEVEL",
    "imports `json`": "def level():\n    import json\n    return json.loads('LEVEL')",
    "globals": "P = LEVEL\ndef level(): return globals()['P']",
    "cannot be read": "level = functools.cache(lambda: LEVEL)",
    "changes as it runs": "calls = []\ndef level(): return LEVEL",
}


def rarely_large(rng):
    return [rng.choice([0, 3], p=[0.7, 0.3]), 0, 1, 2], [0, 0, 1, 1], [0, 1, 2, 3]


def define(source, level, **names):
    """Run the source as a notebook's cell."""
    cell = types.ModuleType("__main__")
    vars(cell).update(names)
    exec(IMPORTS + source.replace("LEVEL", str(level)), vars(cell))
    return cell.method


@pytest.fixture
def ran(monkeypatch):
    """The number of methods in each design that was run to its end."""
    counts, summarise = [], _simulate.summarise
    monkeypatch.setattr(
        _simulate, "summarise", lambda *x: counts.append(len(x[0].failures)) or summarise(*x)
    )
    return counts


@pytest.fixture
def blind_probe(monkeypatch):
    """Let the first replications agree, as they do for methods that differ only rarely."""
    monkeypatch.setattr(_cache, "_agree", lambda first, second: True)


@pytest.mark.parametrize("source", METHODS.values(), ids=METHODS)
def test_another_method_is_run_and_the_same_is_not(source, tmp_path, ran, blind_probe):
    rates = [
        simulate(rarely_large, define(source, level), cache=tmp_path, **SETTINGS).rejection_rate[0]
        for level in (0.0, 1.0, 0.0, 1.0)
    ]
    assert rates[0] == rates[2] > rates[1] == rates[3] == 0
    assert len(ran) == 2


@pytest.mark.parametrize(("reason", "source"), UNIDENTIFIABLE.items(), ids=list(UNIDENTIFIABLE))
def test_what_cannot_be_identified_runs_each_time(reason, source, tmp_path, ran, blind_probe):
    step = "calls.append(1)" if "calls" in source else "pass"
    source += f"\ndef method(v, g, c):\n    {step}\n    return level() if v[0] >= 3 else 0.5"
    file, rates = tmp_path / "level", []
    for level in (0.0, 1.0):
        file.write_text(str(level))
        methods = [define(source, level, FILE=file), cw.BrunnerMunzel()]
        with pytest.warns(UserWarning, match=f"'method' is not cached.*{reason}"):
            table = simulate(rarely_large, methods, cache=tmp_path / "cache", **SETTINGS)
        rates.append(table.rejection_rate[0])
    assert rates[0] > rates[1] == 0
    assert ran == [2, 1]
    assert len(list((tmp_path / "cache").iterdir())) == 1


def test_only_the_changed_method_runs_again(tmp_path, ran):
    def methods(level):
        return [cw.BrunnerMunzel(), define(METHODS["body"], level), define(METHODS["global"], 0.0)]

    simulate(rarely_large, methods(0.0), cache=tmp_path, **SETTINGS)
    table = simulate(rarely_large, methods(1.0), cache=tmp_path, **SETTINGS)
    assert ran == [3, 1]
    assert_frame_equal(table, simulate(rarely_large, methods(1.0), **SETTINGS), check_exact=True)


def test_results_that_cannot_be_repeated_are_not_stored(tmp_path):
    with pytest.warns(UserWarning, match="two results for one sample"):
        simulate(
            rarely_large,
            lambda v, g, c: np.random.default_rng().random(),
            cache=tmp_path,
            **SETTINGS,
        )
    assert not list(tmp_path.iterdir())


def test_a_generator_is_known_by_its_data(tmp_path, ran, blind_probe):
    source = """
def helper(): return LEVEL
def method(rng): return [helper() * (rng.random() < 0.3), 0, 1, 2], [0, 0, 1, 1], [0, 1, 2, 3]"""
    for level in (1, 3, 1, 3):
        simulate(define(source, level), cw.BrunnerMunzel(), cache=tmp_path, **SETTINGS)
    assert len(ran) == 2


@pytest.mark.slow
def test_another_process_finds_the_same_files(tmp_path):
    program = f"""{IMPORTS}
import clusterwmw as cw
KINDS = {{"a", "b", "c", "d"}}
class Test(BaseEstimator):
    def fit(self, v, g, c): self.pvalue_ = norm.sf(v[0])
methods = [Test(), lambda v, g, c: mannwhitneyu(v[g == 0], v[g == 1]) if "a" in KINDS else 1]
design = cw.simulation.IgnorableDesign()
cw.simulation.simulate(design, methods, n_replications=4, random_state=0, cache={str(tmp_path)!r})
"""
    stamps = []
    for _ in range(2):
        subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)
        stamps.append({path.name: path.stat().st_mtime_ns for path in tmp_path.iterdir()})
    assert len(stamps[0]) == 2
    assert stamps[0] == stamps[1]


@pytest.mark.parametrize(
    ("source", "n_run"),
    [
        (
            "class Test:\n  def fit(self, v, g, c): self.pvalue_ = norm.sf(v[0])\nmethod = Test()",
            [],
        ),
        (METHODS["estimator's helper"], [1]),
        (METHODS["estimator's property"], [1]),
        (METHODS["estimator's class attribute"], [1]),
        (METHODS["function as a parameter"].replace("functools.partial", "(lambda f: f)"), []),
    ],
)
def test_format_1_serves_an_own_estimator_only_if_it_recorded_all(source, n_run, tmp_path, ran):
    def methods():
        return [cw.BrunnerMunzel(), define(source, 1.0)]

    # A file as releases wrote it. A stored one would hold the bytecode of a single Python.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("clusterwmw.simulation._cache.is_our_estimator", lambda method: True)
        expected = simulate(rarely_large, methods(), cache=tmp_path, **SETTINGS)
    assert_frame_equal(simulate(rarely_large, methods(), cache=tmp_path, **SETTINGS), expected)
    assert ran == [2, *n_run]


@pytest.mark.slow
@pytest.mark.parametrize("null_value", [{}, {"null_value": 0}, {"null_value": 0.0}])
def test_a_shift_keeps_the_file_that_releases_gave_it(null_value, tmp_path):
    methods = [cw.LocationShift(**null_value), cw.LocationShift(kind="mean", null_value=0.5)]
    simulate(IgnorableDesign(shift=1), methods, cache=tmp_path, **SETTINGS)
    assert [x.name for x in tmp_path.iterdir()] == ["v1-65ea166c02bf9717e76938922608e20a.json"]


def test_the_new_parameters_of_a_shift_are_part_of_its_key(tmp_path, ran, blind_probe):
    changes = [{}, {"null_value": 1}, {"kind": "ratio"}, {"kind": "ratio", "null_value": 2}]
    for change in [*changes, {"pairs": "within"}] * 2:
        shift = cw.LocationShift(kind="mean").set_params(**change)
        simulate(IgnorableDesign(), shift, cache=tmp_path, **SETTINGS)
    assert len(ran) == 5
