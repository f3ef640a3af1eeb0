"""The artist that keeps labels apart. It needs matplotlib, so it is imported on demand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Text

from clusterwmw._typing import Floats
from clusterwmw.plot._places import leader_ends, place_boxes
from clusterwmw.plot._style import PLAIN
from clusterwmw.plot._text import wrap

# What is tried until all labels fit well: the size of the letters, the share of the axes' width at
# which a label is wrapped, and how many lines through labels would be as bad.
_ATTEMPTS = (9, 0.6, 0), (8, 0.47, 4), (7, 0.47, 12), (7, 0.95, 14), (6, 0.47, 40), (6, 0.95, 42)


class Leaders(LineCollection):
    """The lines from points to their labels.

    A title, another panel or a new size moves the points, so the labels are placed again before
    any drawing in which the axes have changed. Labels that the user has edited are left alone.
    """

    def __init__(
        self, ax: Axes, points: Floats, named: Sequence[int], texts: Sequence[str]
    ) -> None:
        super().__init__([], colors="#888888", linewidths=0.5, zorder=0.9)
        self._ax, self._points, self._named, self._texts = ax, points, list(named), list(texts)
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        self.labels = [
            ax.annotate(text, tuple(points[number]), (0, 0), in_layout=False, **style, **PLAIN)
            for number, text in zip(named, texts, strict=True)
        ]
        self._scene: Floats = np.empty(0)
        self._as_left = self._state()
        self.set_in_layout(False)
        ax.add_collection(self, autolim=False)

    def draw(self, renderer: Any) -> None:
        """Place the labels, which are drawn later, and draw the lines."""
        if self._state() == self._as_left:
            self.arrange(renderer)
        elif [x[:3] for x in self._state()] != [x[:3] for x in self._as_left]:
            return  # the lines would lead nowhere
        super().draw(renderer)

    def arrange(self, renderer: Any = None) -> None:
        """Place the labels, unless nothing has moved. The work is in points from the corner."""
        ax, scale = self._ax, 72 / self._ax.figure.dpi
        corner, frame = ax.bbox.min, np.array(ax.bbox.size) * scale
        points = (ax.transData.transform(self._points) - corner) * scale
        legend, taken = ax.get_legend(), np.empty((0, 2, 2))
        if legend is not None and legend.get_visible():
            taken = (legend.get_window_extent(renderer).get_points()[None] - corner) * scale
        marks = points[self._named]
        scene = np.concatenate((frame, marks.ravel(), taken.ravel(), [scale]))
        if scene.shape == self._scene.shape and np.allclose(scene, self._scene, rtol=0, atol=0.01):
            return
        seen = np.flatnonzero(((marks > -0.01) & (marks < frame + 0.01)).all(axis=1))
        found = []
        for size, share, drawback in _ATTEMPTS:
            sizes = self._write(seen, size, share * frame[0], renderer) * scale
            boxes, n_crossings = place_boxes(marks[seen], sizes, frame, taken, points)
            found.append(((len(seen) - len(boxes), n_crossings + drawback), boxes, size, share))
            # Among very many labels, lines cross whatever is tried.
            bearable = drawback + 2 if len(seen) <= 40 else np.inf
            if min(x[0] for x in found) <= (0, bearable):
                break
        _, boxes, size, share = min(found, key=lambda x: x[0])
        shown = seen[: len(boxes)]
        self._write(shown, size, share * frame[0], renderer)
        for number, box in zip(shown, boxes, strict=True):
            self.labels[number].set_position(tuple(box.mean(axis=0) - marks[number]))
        lines = np.stack((marks[shown], leader_ends(marks[shown], boxes)), axis=1)
        back = ax.transData.inverted()
        self.set_segments([back.transform(line / scale + corner) for line in lines])
        self._scene, self._as_left = scene, self._state()

    def _write(self, numbers: Any, size: float, width: float, renderer: Any) -> Floats:
        """Show only some labels, and return their widths and heights in pixels."""
        for label in self.labels:
            label.set_visible(False)
        sizes = np.empty((len(numbers), 2))
        for row, number in enumerate(numbers):
            label = self.labels[number]
            label.set(text=wrap(self._texts[number], width, size), size=size, visible=True)
            sizes[row] = Text.get_window_extent(label, renderer).size
        return sizes

    def _state(self) -> list[tuple[Any, ...]]:
        return [
            (x.axes is None, x.get_visible(), x.get_position(), x.get_text(), x.get_fontsize())
            for x in self.labels
        ]
