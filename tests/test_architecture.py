import ast

import pytest

from tests.helpers import ROOT

LAYERS = [
    "_typing",
    "_moved",
    "_pickles",  # which imports every layer, so an estimator imports it only when it is pickled
    "_errors",
    "_progress",
    "_data",
    "_ranking",
    "_inference",
    "_reports",
    "_planning",
    "_estimands",
    "_published",
    "_workflows",
    "metrics",
    "datasets",
    "simulation",
    "plot",
]


@pytest.mark.parametrize("layer", LAYERS[5:])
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
