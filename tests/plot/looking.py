"""Read what a finished picture shows."""

import io
import itertools

from matplotlib.text import Text


def texts(ax):
    ax.figure.savefig(io.BytesIO())
    return [text.get_text() for text in ax.figure.findobj(Text) if text.get_visible()]


def row_labels(ax):
    return [label.get_text().replace("\n", " ") for label in ax.get_yticklabels()]


def tick_labels(ax):
    return [label.get_text() for label in ax.get_xticklabels()]


def ticks_in_view(ax):
    ax.figure.draw_without_rendering()
    left, right = ax.get_xlim()
    return [x for x in ax.get_xticklabels() if left <= x.get_position()[0] <= right]


def legend_labels(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def assert_legible(figure, artists):
    """Check that the artists are inside the figure, and that none overlaps another."""
    figure.draw_without_rendering()
    boxes = [(x, x.get_window_extent().padded(-0.5)) for x in artists if x.get_visible()]
    for artist, box in boxes:
        assert figure.bbox.contains(*box.min), artist
        assert figure.bbox.contains(*box.max), artist
    for (first, a), (second, b) in itertools.combinations(boxes, 2):
        assert not a.overlaps(b), (first, second)
