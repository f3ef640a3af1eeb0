"""Write names beside points. It needs matplotlib, so it is imported on demand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Text

from clusterwmw._errors import warn
from clusterwmw._typing import Floats, Mask
from clusterwmw.plot._style import PLAIN
from clusterwmw.plot._text_layout import lay_out, wrap


def label_points(
    ax: Axes, points: Floats, named: Sequence[int], texts: Sequence[str], *, buried: bool = False
) -> None:
    """Name some of the points, the most important first. Call this last.

    The lines to `buried` points, which may lie among many others, run over those.
    """
    if not named:
        return
    lay_out(ax)
    leaders = Leaders(ax, points, named, texts)
    if buried:
        leaders.set(zorder=2.5, color="black")
    leaders.arrange()
    if (n_shown := sum(label.get_visible() for label in leaders.labels)) < len(named):
        warn(
            f"Only the first {n_shown} of {len(named)} labels fit in these axes. Pass larger axes "
            "as `ax`, or ask for fewer labels."
        )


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


_GAP = 5.0  # between a point and its label
_PAD = np.array([3.0, 1.5])  # between two labels, across and up
_CROWD = 15.0  # points this near to each other compete for places
_STEP = 3.0
_MOST_CHECKS = 1_200_000  # of a place against another label; many labels each try fewer places
_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
# What a fault costs, as the length of leader line that would be as bad.
_CROSSED_LABEL, _MISLEADING, _HIDDEN_POINT = 120, 100, 16


def place_boxes(
    marks: Floats, sizes: Floats, frame: Floats, taken: Floats, points: Floats
) -> tuple[Floats, int]:
    """Place a box for each mark in turn, and stop at the first that finds no room.

    No box touches another, a mark, or what is `taken`. Of the free places it gets the nearest
    that hides few `points` and has few lines through it. Also return how many lines cross boxes.
    """
    counts = _cumulative_counts(points, frame)
    around_marks = np.stack((marks - 2, marks + 2), axis=1)
    boxes, n_crossings = np.empty((0, 2, 2)), 0
    n_tried = int(np.clip(_MOST_CHECKS / max(len(marks), 1) ** 2, 10, 1500))
    for number, (mark, size) in enumerate(zip(marks, sizes, strict=True)):
        low = _free_corners(mark, size, frame, np.concatenate((taken, around_marks, boxes)))
        if not len(low):
            break
        places = np.stack((low, low + size), axis=1)
        ends = leader_ends(mark, places)
        # A name reads best when its line meets it from the side, at its middle.
        costs = np.hypot(*(ends - mark).T) + 0.25 * abs(places.mean(axis=1)[:, 1] - mark[1])
        # The labels of a crowd stand off to the side, which leaves room for its lines to fan out.
        crowd = (abs(marks - mark) < [_CROWD, _CROWD + size[1]]).all(axis=1).sum()
        stand_off = min(5 * max(crowd - 2, 0), 50, frame[0] / 10)
        costs += 3 * (stand_off - abs(ends[:, 0] - mark[0])).clip(min=0)
        costs += _HIDDEN_POINT * np.minimum(_count_in(counts, places), 25)
        tried = np.argsort(costs, kind="stable")[:n_tried]
        places, ends, costs = places[tried], ends[tried], costs[tried]
        starts = marks[:number]
        crossed = _crosses(mark, ends[:, None], np.concatenate((taken, boxes))).sum(axis=1)
        crossed += _crosses(starts, leader_ends(starts, boxes), places[:, None]).sum(axis=1)
        costs += _MISLEADING * _misleads(mark, places, ends, marks)
        best = np.argmin(costs + _CROSSED_LABEL * crossed)
        boxes, n_crossings = np.append(boxes, places[[best]], axis=0), n_crossings + crossed[best]
    return boxes, int(n_crossings)


def leader_ends(marks: Floats, boxes: Floats) -> Floats:
    """Return where the lines from marks meet their boxes: at the middle of a side, if they can."""
    ends = np.clip(marks, boxes[:, 0] - 1, boxes[:, 1] + 1)
    beside = ends[:, 0] != marks[..., 0]
    ends[beside, 1] = boxes[beside, :, 1].mean(axis=1)
    return ends


def _free_corners(mark: Floats, size: Floats, frame: Floats, taken: Floats) -> Floats:
    """Return where a box's lower left corner can be: around the mark, then on a grid."""
    first, last = taken[:, 0] - _PAD - size, taken[:, 1] + _PAD  # corners between these would hit
    around = mark + _SIDES * _GAP + (_SIDES - 1) * size / 2
    inside = ((around >= _PAD) & (around + size <= frame - _PAD)).all(axis=1)
    hits = ((first < around[:, None]) & (around[:, None] < last)).all(axis=2).any(axis=1)
    step = max(_STEP, float(np.sqrt(frame.prod() / 10_000)))
    across, up = (np.arange(*ends, step) for ends in zip(_PAD, frame - size - _PAD, strict=True))
    free = np.ones((len(across), len(up)), dtype=bool)
    columns = np.searchsorted(across, [first[:, 0], last[:, 0]]).T
    rows = np.searchsorted(up, [first[:, 1], last[:, 1]]).T
    for (left, right), (bottom, top) in zip(columns.tolist(), rows.tolist(), strict=True):
        free[left:right, bottom:top] = False
    x, y = np.nonzero(free)
    return np.concatenate((around[inside & ~hits], np.column_stack((across[x], up[y]))))


def _misleads(mark: Floats, places: Floats, ends: Floats, marks: Floats) -> Mask:
    """Find the places that seem to belong to another mark: beside it, or on a line through it."""
    others = marks[np.hypot(*(marks - mark).T) > _CROWD]
    through = _crosses(mark, ends[:, None], np.stack((others - 3, others + 3), axis=1))
    reach = 2 * _GAP, 2
    beside = ((places[:, :1] - reach < others) & (others < places[:, 1:] + reach)).all(axis=2)
    moved = np.hypot(*(ends - mark).T) > 2 * _GAP
    return np.asarray(through.any(axis=1) | (moved & beside.any(axis=1)))


def _cumulative_counts(points: Floats, frame: Floats) -> Floats:
    """Count the points below and left of each node of a grid, so that any box is four look-ups."""
    edges = [np.arange(0, length + 4, 2.0) for length in frame]
    counts = np.histogram2d(points[:, 0], points[:, 1], edges)[0]
    return np.pad(counts.cumsum(axis=0).cumsum(axis=1), (1, 0))


def _count_in(counts: Floats, boxes: Floats) -> Floats:
    nodes = np.rint((boxes + np.array([[-2], [2]])) / 2).astype(np.intp)
    (x0, y0), (x1, y1) = nodes.clip(0, np.array(counts.shape) - 1).transpose(1, 2, 0)
    return np.asarray(counts[x1, y1] - counts[x0, y1] - counts[x1, y0] + counts[x0, y0])


def _crosses(starts: Floats, ends: Floats, boxes: Floats) -> Mask:
    """Tell whether lines pass through boxes. The leading axes broadcast."""
    run = np.where(ends == starts, 1e-9, ends - starts)
    first, second = (boxes[..., 0, :] - starts) / run, (boxes[..., 1, :] - starts) / run
    near, far = np.minimum(first, second), np.maximum(first, second)
    enters = np.maximum(near[..., 0], near[..., 1]).clip(min=0)
    return np.asarray(enters < np.minimum(far[..., 0], far[..., 1]).clip(max=1))
