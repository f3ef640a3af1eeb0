"""Build the manual as a site: `sphinx-build -W docs docs/_build`."""

from pathlib import Path

from sphinx.application import Sphinx

import clusterwmw

project = html_title = "clusterwmw"
release = clusterwmw.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"
autodoc_typehints = "none"
myst_heading_anchors = 3
numpydoc_show_class_members = False
smartquotes = False
html_theme = "furo"
html_show_copyright = False

_ROOT = Path(__file__).parents[1]
_CREDITS = "clusterwmw/datasets/data/CREDITS.md"
_SIDEBAR = {
    "Start": "choosing",
    "Recipes": "recipes/clinical recipes/ab-test recipes/paired recipes/censored-times "
    "recipes/dose-and-prediction recipes/marker-genes recipes/model-evaluation "
    "recipes/treatment-by-time",
    "Reference": "input reporting scikit-learn simulation from-r-and-scipy methods api",
    "Evidence and internals": "error-rates validation performance architecture credits",
}


def _fill_in(app: Sphinx, page: str, source: list[str]) -> None:
    """Bring in the two pages that live outside this folder, and point links at them."""
    if page == "credits":
        source[0] = (_ROOT / _CREDITS).read_text(encoding="utf-8")
    if page == "index":
        text = (_ROOT / "README.md").read_text(encoding="utf-8")
        source[0] = text.replace("](", "](../").replace("](../docs/", "](")
        for caption, pages in _SIDEBAR.items():
            listed = "\n".join(pages.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"
    source[0] = source[0].replace(f"](../{_CREDITS})", "](credits.md)")


def setup(app: Sphinx) -> None:
    """Register the hook."""
    app.connect("source-read", _fill_in)
