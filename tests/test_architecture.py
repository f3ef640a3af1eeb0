import ast

import pytest

import clusterwmw as cw
from tests.helpers import ROOT

LAYERS = [
    "_typing",
    "_errors",
    "_progress",
    "_data",
    "_ranking",
    "_statistics",
    "_wording",
    "_inference",
    "_estimators",
    "_workflows",
    "metrics",
    "datasets",
    "simulation",
    "plot",
]


@pytest.mark.parametrize("layer", LAYERS[3:])
def test_imports_point_back_and_use_public_names_of_other_packages(layer):
    paths = list((ROOT / "clusterwmw" / layer).glob("*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not isinstance(node, ast.ImportFrom):
                continue
            package, *inside = node.module.split(".")
            if package == "clusterwmw":
                assert LAYERS.index(inside[0]) <= LAYERS.index(layer), path
            else:
                assert not any(
                    name.startswith("_") for name in inside + [a.name for a in node.names]
                )


@pytest.mark.parametrize("name", [name for name in cw.__all__ if name[0].isupper()])
def test_at_most_three_of_our_classes_stand_above_a_public_one(name):
    above = getattr(cw, name).__mro__[1:]
    assert sum(base.__module__.startswith("clusterwmw") for base in above) <= 3
