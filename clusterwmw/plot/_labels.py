"""Write names beside points, clear of each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from clusterwmw._typing import Floats
from clusterwmw.plot._style import PLAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP = 5  # points
_SIDES = (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)
_ACROSS, _UP = {1: "left", 0: "center", -1: "right"}, {1: "bottom", 0: "center", -1: "top"}


def label_points(ax: Axes, points: Floats, named: Sequence[int], texts: Sequence[str]) -> None:
    """Put each text on the side of its point where it hides least. Call this last."""
    figure: Any = ax.figure
    getattr(figure, "figure", figure).draw_without_rendering()  # settles the layout
    pixels, frame, gap = ax.transData.transform(points), ax.bbox, _GAP * figure.dpi / 72
    marked, boxes = pixels[list(named)], np.empty((0, 2, 2))
    for number, text in zip(named, texts, strict=True):
        label = ax.annotate(
            text, tuple(points[number]), (0, 0), textcoords="offset points", size=9, **PLAIN
        )
        label.set_in_layout(False)
        size, costs, places = np.array(label.get_window_extent().size), [], []
        for side in np.array(_SIDES):
            low = pixels[number] + side * gap + (side - 1) * size / 2
            high = low + size
            outside = (low < frame.min).any() or (high > frame.max).any()
            shared = np.minimum(high, boxes[:, 1]) - np.maximum(low, boxes[:, 0])
            hidden = [
                ((x > low - gap / 2) & (x < high + gap / 2)).all(axis=1).sum()
                for x in (marked, pixels)
            ]
            overlap = shared.clip(min=0).prod(axis=1).sum()
            costs.append(1e6 * outside + 10 * overlap + 100 * hidden[0] + min(hidden[1], 50))
            places.append([low, high])
        best = int(np.argmin(costs))
        across, up = _SIDES[best]
        label.set(position=(across * _GAP, up * _GAP), ha=_ACROSS[across], va=_UP[up])
        boxes = np.append(boxes, [places[best]], axis=0)
