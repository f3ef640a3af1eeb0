"""Every example runs: in the docstrings, the README, the docs and the notebooks."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy

import nbformat
import pytest
import sklearn
from nbclient import NotebookClient

import clusterwmw as cw
from tests.helpers import ROOT, require_data

MODULES = [info.name for info in pkgutil.walk_packages(cw.__path__, "clusterwmw.")]
DOCSTRINGS = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name))
    if test.examples
]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SLOW_PAGES = "ideas.md", "simulation.md", "cell-conditions.md"
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
DOWNLOADS = {"fetch_alcohol_use": "alcohol_use_1.csv", "fetch_retinopathy": "retinopathy.csv"}


def require_downloads(sources):
    """Skip code that would fetch a file that is not at hand: the tests never download."""
    for function, file in DOWNLOADS.items():
        if any(function in source for source in sources):
            require_data(file)


def run_examples(test):
    require_downloads([example.source for example in test.examples])
    report = []
    with sklearn.config_context():
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
        failed, _ = runner.run(test, out=report.append)
    assert not failed, "".join(report)


def public_objects():
    for module in (cw, cw.datasets, cw.metrics, cw.plot, cw.simulation):
        for name in module.__all__:
            member = getattr(module, name)
            if inspect.ismodule(member):
                continue
            yield name, member
            for method, function in inspect.getmembers(member, inspect.isfunction):
                if function.__module__.startswith("clusterwmw") and not method.startswith(
                    ("_", "set_")
                ):
                    yield f"{name}.{method}", function


@pytest.mark.parametrize("test", DOCSTRINGS, ids=lambda test: test.name)
def test_docstring(test):
    run_examples(test)


def test_every_download_is_guarded():
    assert set(DOWNLOADS) == {name for name in cw.datasets.__all__ if name.startswith("fetch_")}


def test_every_public_name_has_an_example():
    documented = {
        name: "Examples\n--------\n>>>" in inspect.getdoc(x) for name, x in public_objects()
    }
    assert len(documented) > 50
    assert [name for name, has_example in documented.items() if not has_example] == []


def test_the_reference_lists_every_public_name():
    listed = (ROOT / "docs/api.rst").read_text(encoding="utf-8").split()
    names = {name for name, _ in public_objects() if "." not in name}
    assert names <= {entry.rpartition(".")[2] for entry in listed}


@pytest.mark.parametrize(
    "page",
    [pytest.param(x, marks=pytest.mark.slow) if x.name in SLOW_PAGES else x for x in PAGES],
    ids=lambda page: page.name,
)
def test_page(page):
    text = page.read_text(encoding="utf-8")
    assert "```python" not in text, "write examples as ```pycon, so that they run"
    run_examples(doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0))


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_script_prints_what_the_readme_shows(capsys):
    runpy.run_path(str(ROOT / "docs/example.py"))
    printed = " ".join(capsys.readouterr().out.split())
    assert printed
    assert printed in " ".join(PAGES[0].read_text(encoding="utf-8").split())


def test_every_picture_is_on_a_page():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    shown = set(re.findall(r"images/([\w-]+\.png)\)", text))
    assert shown == {path.name for path in ROOT.glob("docs/images/*")}


def test_the_citation_has_this_version():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert f"version: {cw.__version__}" in lines


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebook(path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code), "store the notebook with its outputs"
    require_downloads([cell.source for cell in code])
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": path.parent}}).execute()
    assert not [
        output for cell in code for output in cell.outputs if "Warning" in output.get("text", "")
    ]
