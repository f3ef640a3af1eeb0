"""Redraw the manual's pictures from its own examples: `python docs/figures.py`."""

import doctest
from pathlib import Path

from matplotlib import pyplot

DOCS = Path(__file__).parent

for page in [DOCS.parent / "README.md", *DOCS.glob("recipes/*.md")]:
    names: dict[str, object] = {}
    for example in doctest.DocTestParser().get_examples(page.read_text(encoding="utf-8")):
        exec(example.source, names)
    if pyplot.get_fignums():
        pyplot.savefig(DOCS / "images" / f"{page.stem.lower()}.png", dpi=100)
        pyplot.close("all")
