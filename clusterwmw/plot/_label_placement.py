"""Write names beside points, clear of each other. This needs matplotlib, so import it on demand.

Lengths are in points, from the lower left corner of the axes. A *mark* is a point that gets a
label, and a *leader* is the line between the two. A *box* is an array (2, 2) of the lower left and
the upper right corner of a rectangle.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Text

from clusterwmw._errors import warn
from clusterwmw._typing import Floats, Integers, Mask
from clusterwmw.plot._style import INCH, PLAIN_TEXT
from clusterwmw.plot._text_layout import lay_out, wrap

_GAP = 5.0  # between a mark and its label
_PAD = np.array([3.0, 1.5])  # between two labels, across and up
_CROWD_DISTANCE = 15.0  # marks this near to each other compete for places
_FINEST_GRID_STEP = 3.0
_MOST_CHECKS = 1_200_000  # of a place against another label; many labels each try fewer places
_DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])

# The cost of a place is the length of its leader, plus these for each fault.
_COST_OF_CROSSING = 120
_COST_OF_MISLEADING = 100
_COST_OF_HIDDEN_POINT = 16


class _Lettering(NamedTuple):
    """A way to write the labels."""

    font_size: float
    share_of_width: float  # of the axes, at which a label is wrapped
    penalty: int  # the number of leaders through labels that would be as bad as this lettering


# These are tried in turn, until all labels fit well.
_LETTERINGS = (
    _Lettering(9, 0.6, 0),
    _Lettering(8, 0.47, 4),
    _Lettering(7, 0.47, 12),
    _Lettering(7, 0.95, 14),
    _Lettering(6, 0.47, 40),
    _Lettering(6, 0.95, 42),
)


def label_points(
    ax: Axes,
    points: Floats,
    named: Sequence[int],
    texts: Sequence[str],
    *,
    lines_on_top: bool = False,
) -> None:
    """Name the `points` at the positions `named`, the most important first. Call this last.

    Use `lines_on_top` for marks that may lie among many other points, which would hide the leaders.
    """
    lay_out(ax)
    leaders = Leaders(ax, points, named, texts)
    if lines_on_top:
        leaders.set(zorder=2.5, color="black")
    leaders.arrange()
    n_shown = sum(label.get_visible() for label in leaders.labels)
    if n_shown < len(named):
        warn(
            f"Only the first {n_shown} of {len(named)} labels fit in these axes. Pass larger axes "
            "as `ax`, or ask for fewer labels."
        )


class Leaders(LineCollection):
    """The lines from marks to their labels. This artist also places the labels.

    A title, another panel or a new size moves the points, so the labels are placed again before
    any drawing in which the axes have changed. Labels that the user has edited are left alone.
    """

    def __init__(
        self, ax: Axes, points: Floats, named: Sequence[int], texts: Sequence[str]
    ) -> None:
        super().__init__([], colors="#888888", linewidths=0.5, zorder=0.9)
        self._ax = ax
        self._points = points
        self._named = list(named)
        self._texts = list(texts)
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        self.labels = [
            ax.annotate(text, tuple(points[i]), (0, 0), in_layout=False, **style, **PLAIN_TEXT)
            for i, text in zip(named, texts, strict=True)
        ]
        # The geometry of the axes, and the state of the labels, as `arrange` last left them.
        self._scene: Floats = np.empty(0)
        self._as_left = self._label_states()
        self.set_in_layout(False)
        ax.add_collection(self, autolim=False)

    def draw(self, renderer: Any) -> None:
        """Place the labels, which are drawn later, and draw the lines."""
        states = self._label_states()
        if states == self._as_left:
            self.arrange(renderer)
        elif [state[:3] for state in states] != [state[:3] for state in self._as_left]:
            return  # the user has removed, hidden or moved a label, so a line would miss it
        super().draw(renderer)

    def arrange(self, renderer: Any = None) -> None:
        """Place the labels and their lines, unless nothing has moved."""
        ax = self._ax
        points_per_pixel = INCH / ax.figure.dpi
        corner = ax.bbox.min
        frame = np.array(ax.bbox.size) * points_per_pixel
        points = (ax.transData.transform(self._points) - corner) * points_per_pixel
        marks = points[self._named]
        legend = ax.get_legend()
        if legend is not None and legend.get_visible():
            legend_box = legend.get_window_extent(renderer).get_points()
            obstacles = (legend_box[np.newaxis] - corner) * points_per_pixel
        else:
            obstacles = np.empty((0, 2, 2))
        scene = np.concatenate((frame, marks.ravel(), obstacles.ravel(), [points_per_pixel]))
        if scene.shape == self._scene.shape and np.allclose(scene, self._scene, rtol=0, atol=0.01):
            return

        in_view = np.flatnonzero(((marks > -0.01) & (marks < frame + 0.01)).all(axis=1))
        attempts = []
        for lettering in _LETTERINGS:
            sizes = self._show_only(in_view, lettering, frame[0], renderer) * points_per_pixel
            boxes, n_crossings = _place_boxes(marks[in_view], sizes, frame, obstacles, points)
            # Labels that are left out count first, and then the leaders through labels.
            faults = len(in_view) - len(boxes), n_crossings + lettering.penalty
            attempts.append((faults, boxes, lettering))
            fewest_faults, best_boxes, best_lettering = min(attempts, key=lambda x: x[0])
            # Among very many labels, lines cross whatever is tried.
            tolerated = lettering.penalty + 2 if len(in_view) <= 40 else np.inf
            if fewest_faults <= (0, tolerated):
                break

        shown = in_view[: len(best_boxes)]
        self._show_only(shown, best_lettering, frame[0], renderer)
        for i, box in zip(shown, best_boxes, strict=True):
            self.labels[i].set_position(tuple(box.mean(axis=0) - marks[i]))
        lines = np.stack((marks[shown], _leader_ends(marks[shown], best_boxes)), axis=1)
        to_data = ax.transData.inverted()
        self.set_segments([to_data.transform(line / points_per_pixel + corner) for line in lines])
        self._scene = scene
        self._as_left = self._label_states()

    def _show_only(
        self, shown: Integers, lettering: _Lettering, axes_width: float, renderer: Any
    ) -> Floats:
        """Write some labels and hide the others. Return their widths and heights in pixels."""
        for label in self.labels:
            label.set_visible(False)
        sizes = np.empty((len(shown), 2))
        for row, i in enumerate(shown):
            text = wrap(self._texts[i], lettering.share_of_width * axes_width, lettering.font_size)
            self.labels[i].set(text=text, size=lettering.font_size, visible=True)
            sizes[row] = Text.get_window_extent(self.labels[i], renderer).size
        return sizes

    def _label_states(self) -> list[tuple[Any, ...]]:
        """List for each label whether it is removed and visible, its place, its text and size."""
        return [
            (x.axes is None, x.get_visible(), x.get_position(), x.get_text(), x.get_fontsize())
            for x in self.labels
        ]


def _place_boxes(
    marks: Floats, sizes: Floats, frame: Floats, obstacles: Floats, points: Floats
) -> tuple[Floats, int]:
    """Place a box of the given size for each mark in turn, and stop at the first without room.

    No box touches another, a mark, or one of the `obstacles`. Of the free places it gets the
    nearest that hides few `points` and has few leaders through it. `frame` is the size of the axes.
    Return the boxes, and how many times a leader crosses one.
    """
    point_counts = _cumulative_counts(points, frame)
    around_marks = np.stack((marks - 2, marks + 2), axis=1)
    n_shortlisted = int(np.clip(_MOST_CHECKS / max(len(marks), 1) ** 2, 10, 1500))
    boxes = np.empty((0, 2, 2))
    n_crossings = 0
    for n_placed, (mark, size) in enumerate(zip(marks, sizes, strict=True)):
        occupied = np.concatenate((obstacles, around_marks, boxes))
        corners = _free_corners(mark, size, frame, occupied)
        if not len(corners):
            break
        places = np.stack((corners, corners + size), axis=1)
        ends = _leader_ends(mark, places)

        # A name reads best when its leader is short and level.
        rise = abs(places.mean(axis=1)[:, 1] - mark[1])
        costs = np.hypot(*(ends - mark).T) + 0.25 * rise
        # The labels of a crowd stand off to the side, which leaves room for its leaders to fan out.
        reach = [_CROWD_DISTANCE, _CROWD_DISTANCE + size[1]]
        n_in_crowd = (abs(marks - mark) < reach).all(axis=1).sum()
        stand_off = min(5 * max(n_in_crowd - 2, 0), 50, frame[0] / 10)
        costs += 3 * (stand_off - abs(ends[:, 0] - mark[0])).clip(min=0)
        costs += _COST_OF_HIDDEN_POINT * np.minimum(_count_points_in(places, point_counts), 25)

        # The other faults are slow to find, so only the cheapest places are checked for them.
        shortlist = np.argsort(costs, kind="stable")[:n_shortlisted]
        places, ends, costs = places[shortlist], ends[shortlist], costs[shortlist]
        earlier_marks = marks[:n_placed]
        earlier_ends = _leader_ends(earlier_marks, boxes)
        crossings = _crosses(mark, ends[:, None], np.concatenate((obstacles, boxes))).sum(axis=1)
        crossings += _crosses(earlier_marks, earlier_ends, places[:, None]).sum(axis=1)
        costs += _COST_OF_MISLEADING * _misleads(mark, places, ends, marks)

        best = np.argmin(costs + _COST_OF_CROSSING * crossings)
        boxes = np.append(boxes, places[[best]], axis=0)
        n_crossings += crossings[best]
    return boxes, int(n_crossings)


def _leader_ends(marks: Floats, boxes: Floats) -> Floats:
    """Return where the lines from marks meet their boxes: at the middle of a side, if they can."""
    ends = np.clip(marks, boxes[:, 0] - 1, boxes[:, 1] + 1)
    is_beside = ends[:, 0] != marks[..., 0]
    ends[is_beside, 1] = boxes[is_beside, :, 1].mean(axis=1)
    return ends


def _free_corners(mark: Floats, size: Floats, frame: Floats, occupied: Floats) -> Floats:
    """Return where the lower left corner of a box can be: next to the mark, then on a grid."""
    # A corner between these two would make the box touch an occupied one.
    blocked_from = occupied[:, 0] - _PAD - size
    blocked_to = occupied[:, 1] + _PAD

    nearby = mark + _DIRECTIONS * _GAP + (_DIRECTIONS - 1) * size / 2
    is_inside = ((nearby >= _PAD) & (nearby + size <= frame - _PAD)).all(axis=1)
    is_between = (blocked_from < nearby[:, None]) & (nearby[:, None] < blocked_to)
    is_blocked = is_between.all(axis=2).any(axis=1)

    step = max(_FINEST_GRID_STEP, float(np.sqrt(frame.prod() / 10_000)))
    last_corner = frame - size - _PAD
    grid_x = np.arange(_PAD[0], last_corner[0], step)
    grid_y = np.arange(_PAD[1], last_corner[1], step)
    is_free = np.ones((len(grid_x), len(grid_y)), dtype=bool)
    columns = np.searchsorted(grid_x, [blocked_from[:, 0], blocked_to[:, 0]]).T
    rows = np.searchsorted(grid_y, [blocked_from[:, 1], blocked_to[:, 1]]).T
    for (left, right), (bottom, top) in zip(columns.tolist(), rows.tolist(), strict=True):
        is_free[left:right, bottom:top] = False
    free_columns, free_rows = np.nonzero(is_free)
    on_grid = np.column_stack((grid_x[free_columns], grid_y[free_rows]))
    return np.concatenate((nearby[is_inside & ~is_blocked], on_grid))


def _misleads(mark: Floats, places: Floats, ends: Floats, marks: Floats) -> Mask:
    """Find the places that seem to belong to another mark: beside it, or on a line through it."""
    others = marks[np.hypot(*(marks - mark).T) > _CROWD_DISTANCE]
    around_others = np.stack((others - 3, others + 3), axis=1)
    passes_other = _crosses(mark, ends[:, None], around_others).any(axis=1)
    reach = 2 * _GAP, 2
    is_in_reach = (places[:, :1] - reach < others) & (others < places[:, 1:] + reach)
    is_beside_other = is_in_reach.all(axis=2).any(axis=1)
    is_far_from_own = np.hypot(*(ends - mark).T) > 2 * _GAP
    return np.asarray(passes_other | (is_far_from_own & is_beside_other))


def _cumulative_counts(points: Floats, frame: Floats) -> Floats:
    """Count the points below and left of each node of a grid with steps of 2."""
    edges = [np.arange(0, length + 4, 2.0) for length in frame]
    counts = np.histogram2d(points[:, 0], points[:, 1], edges)[0]
    return np.pad(counts.cumsum(axis=0).cumsum(axis=1), (1, 0))


def _count_points_in(boxes: Floats, counts: Floats) -> Floats:
    """Count the points in or near each box, from the cumulative `counts` at its four corners."""
    padded = boxes + np.array([[-2], [2]])
    nodes = np.rint(padded / 2).astype(np.intp).clip(0, np.array(counts.shape) - 1)
    (x0, y0), (x1, y1) = nodes.transpose(1, 2, 0)
    return np.asarray(counts[x1, y1] - counts[x0, y1] - counts[x1, y0] + counts[x0, y0])


def _crosses(starts: Floats, ends: Floats, boxes: Floats) -> Mask:
    """Tell whether lines pass through boxes. The leading axes broadcast."""
    run = np.where(ends == starts, 1e-9, ends - starts)
    # The shares of a line at which it meets the edges of a box, in x and in y.
    at_lower = (boxes[..., 0, :] - starts) / run
    at_upper = (boxes[..., 1, :] - starts) / run
    near = np.minimum(at_lower, at_upper)
    far = np.maximum(at_lower, at_upper)
    enters = np.maximum(near[..., 0], near[..., 1]).clip(min=0)
    leaves = np.minimum(far[..., 0], far[..., 1]).clip(max=1)
    return np.asarray(enters < leaves)
