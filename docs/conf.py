"""Build the manual as a site: `sphinx-build -W docs docs/_build`."""

import os
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import clusterwmw

project = html_title = "clusterwmw"
release = clusterwmw.__version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"
autodoc_typehints = "none"
copybutton_exclude = ".go, .gp, .gr, .gt"  # output, prompts and tracebacks
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks
numpydoc_show_class_members = False
smartquotes = False
html_theme = "furo"
html_css_files = ["manual.css"]
html_static_path = ["_static"]
html_copy_source = False
html_show_copyright = False

_DOCS = Path(__file__).resolve().parent
_ROOT = _DOCS.parent
_NOTEBOOKS = sorted(_ROOT.glob("notebooks/*.ipynb"))
# The pages that live outside this folder, and where the site has them.
_MOVED = {
    _ROOT / "README.md": _DOCS / "index.md",
    _ROOT / "clusterwmw/datasets/data/CREDITS.md": _DOCS / "credits.md",
    **{notebook: _DOCS / "notebooks" / notebook.name for notebook in _NOTEBOOKS},
}
_RECIPES = (
    "clinical ab-test replicates paired dose treatment-by-time censored-times marker-genes "
    "cell-conditions model-evaluation predictions"
)
_SIDEBAR = {
    "Start": ["ideas", "choosing"],
    "Recipes": [f"recipes/{name}" for name in _RECIPES.split()],
    "Notebooks": [f"notebooks/{notebook.stem}" for notebook in _NOTEBOOKS],
    "Guides": [
        "input",
        "reporting",
        "plots",
        "scikit-learn",
        "own-methods",
        "scores",
        "simulation",
    ],
    "Reference": ["from-r-and-scipy", "methods", "api"],
    "Evidence": ["error-rates", "validation", "performance"],
    "The project": ["contributing", "architecture", "credits"],
}


def _relink(text: str, origin: Path, page: Path) -> str:
    """Make the relative links of a file in the repository work from its page of the site."""

    def link(match: re.Match[str]) -> str:
        target = (origin.parent / match[1]).resolve()
        return "](" + Path(os.path.relpath(_MOVED.get(target, target), page.parent)).as_posix()

    return re.sub(r"\]\(([\w./-]+)(?=[#)])", link, text)


def _adapt(app: Sphinx, name: str, source: list[str]) -> None:
    """Turn a page as GitHub reads it into one that Sphinx reads."""
    page = Path(app.env.doc2path(name)).resolve()
    if page.suffix == ".rst":
        return
    origin = next((old for old, new in _MOVED.items() if new == page), page)
    app.env.note_dependency(origin)
    text = _relink(origin.read_text(encoding="utf-8"), origin, page)
    text = re.sub(r"\$`([^`\n]+)`\$", r"{math}`\1`", text)
    text = text.replace("\n\n```\n", "\n```\n")  # the blank line that ends a doctest
    if name == "index":
        for caption, pages in _SIDEBAR.items():
            listed = "\n".join(pages)
            text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"
    source[0] = text


def setup(app: Sphinx) -> None:
    """Bring in the notebooks, since Sphinx reads only this folder, and register the hook."""
    (_DOCS / "notebooks").mkdir(exist_ok=True)
    for notebook in _NOTEBOOKS:
        shutil.copy2(notebook, _MOVED[notebook])
    app.connect("source-read", _adapt)
