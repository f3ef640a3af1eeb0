"""Redraw the manual's pictures from its own examples: `python docs/figures.py [PAGE ...]`.

A picture is the last figure that the examples above it have drawn.
"""

import doctest
import re
import sys
from pathlib import Path

from matplotlib import pyplot

DOCS = Path(__file__).parent
PICTURE = re.compile(r"!\[[^\]]*\]\(([^)]+\.png)\)")


def redraw(page: Path) -> None:
    """Run a page's examples as far as its last picture, and save each picture."""
    text = page.read_text(encoding="utf-8")
    names: dict[str, object] = {}
    start = 0
    for picture in PICTURE.finditer(text):
        for example in doctest.DocTestParser().get_examples(text[start : picture.start()]):
            if example.exc_msg is None:
                exec(example.source, names)
        if not pyplot.get_fignums():
            sys.exit(f"No example of {page} draws {picture[1]}.")
        pyplot.savefig(page.parent / picture[1], dpi=100)
        pyplot.close("all")
        start = picture.end()


if __name__ == "__main__":
    for page in sys.argv[1:] or [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]:
        redraw(Path(page))
