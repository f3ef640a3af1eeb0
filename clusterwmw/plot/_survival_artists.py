"""The parts of a survival plot that follow later changes of its axes: numbers at risk, and horizon.

They subclass matplotlib's artists, so import this file on demand. Lengths are in points.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox, IdentityTransform

from clusterwmw._typing import Floats
from clusterwmw.plot._style import GREY, GUIDE_LINE, INCH, PLAIN_TEXT, SMALL_FONT
from clusterwmw.plot._text_layout import most_lines, size_of, widest, wrap

_LINE_HEIGHT = 12
_GAP = 7  # between the columns of the table
_KEY_LENGTH = 16  # of the piece of a curve's line before its numbers
_WIDEST_NAME_BESIDE = 45  # a longer name goes above its numbers, or it would narrow the axes
_HORIZON_GAP = 4  # between the horizon's line and its label


class RiskSet(NamedTuple):
    """One group's numbers at risk."""

    name: str
    line: Line2D  # its curve
    times: Floats  # ascending
    n_at_risk: Floats  # (time): the rows whose time is at least that
    complete: bool  # whether no row is left after the last time; with strata some may be

    @classmethod
    def of(cls, name: str, line: Line2D, curve: pd.DataFrame) -> "RiskSet":
        """Read a group's rows of `SurvivalEffect.curves`."""
        times, n_at_risk = curve[["time", "n_at_risk"]].to_numpy(np.float64).T
        n_leaving_last = curve["n_events"].iloc[-1] + curve["n_censored"].iloc[-1]
        return cls(name, line, times, n_at_risk, complete=n_leaving_last == n_at_risk[-1])

    def count_texts(self, ticks: Floats) -> list[str]:
        """Write the numbers at risk at some times. One that is unknown is empty."""
        # The tick 0.3 may be 0.30000000000000004.
        next_times = np.searchsorted(self.times, ticks * (1 - 1e-12))
        after_end = "0" if self.complete else ""
        return [
            f"{self.n_at_risk[i]:,.0f}" if i < len(self.times) else after_end for i in next_times
        ]


class AtRiskTable(Artist):
    """The numbers at risk, under the ticks of the horizontal axis.

    The user, another panel or a new size may change the ticks, so the table is written again
    whenever it is measured or drawn. Positions are counted from the lower left corner of the axes.
    """

    def __init__(self, ax: Axes, groups: Sequence[RiskSet], heading: str, width: float) -> None:
        super().__init__()
        self._ax = ax
        # The words are wrapped only once, so they keep the height for which a layout has made room.
        self._heading = wrap(heading, width, SMALL_FONT)
        self._groups = [x._replace(name=wrap(x.name, width, SMALL_FONT)) for x in groups]
        self._parts: list[Artist] = []
        names = [group.name for group in groups]
        # Whether the names stand beside their numbers, and not above them.
        self._beside = most_lines(names) == 1 and widest(names, SMALL_FONT) <= _WIDEST_NAME_BESIDE
        counts_at_start = [group.count_texts(np.zeros(1))[0] for group in groups]
        self.column_width = _GAP + widest(counts_at_start, SMALL_FONT)
        ax.add_artist(self)
        self.set_clip_on(False)

    def get_children(self) -> list[Artist]:
        """Return the texts and keys as they were last written."""
        return list(self._parts)

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        """Return the box around the table, for which a layout makes room."""
        self._arrange(renderer)
        return Bbox.union([part.get_window_extent(renderer) for part in self._parts])

    def draw(self, renderer: Any) -> None:
        """Write the table for the present ticks, and draw it."""
        if self.get_visible():
            self._arrange(renderer)
            for part in self._parts:
                part.draw(renderer)

    def _arrange(self, renderer: Any) -> None:
        """Write the table from the top down."""
        ax = self._ax
        self._parts = []
        ticks, centres = self._columns()
        axis_box = ax.xaxis.get_tightbbox(renderer)  # None if the axis is hidden
        axis_bottom = 0 if axis_box is None else (axis_box.y0 - ax.bbox.y0) * INCH / ax.figure.dpi
        top = axis_bottom - _GAP / 2
        number_width = self.column_width - _GAP
        left = min(0, centres.min(initial=np.inf) - number_width / 2)

        top -= self._add_text(self._heading, left, top, "left", GREY)
        for group in self._groups:
            colour = group.line.get_color()
            self._add_key(group.line, left - _GAP, top)
            if self._beside:
                self._add_text(group.name, left - _KEY_LENGTH - 1.5 * _GAP, top, "right", colour)
            else:
                top -= self._add_text(group.name, left, top, "left", colour)
            for centre, count in zip(centres, group.count_texts(ticks), strict=True):
                if count:
                    self._add_text(count, centre, top, "center", colour)
            top -= _LINE_HEIGHT

    def _columns(self) -> tuple[Floats, Floats]:
        """Return the ticks in view and their positions: only some, if the numbers would touch."""
        ax = self._ax
        ticks = np.sort(ax.xaxis.get_majorticklocs())
        pixels = ax.get_xaxis_transform().transform(np.column_stack((ticks, 0 * ticks)))[:, 0]
        centres = (pixels - ax.bbox.x0) * INCH / ax.figure.dpi
        in_view = (ticks >= 0) & (centres > -0.01) & (centres < size_of(ax)[0] + 0.01)
        kept: list[int] = []
        for i in np.flatnonzero(in_view):
            if not kept or abs(centres[i] - centres[kept[-1]]) >= self.column_width:
                kept.append(int(i))
        return ticks[kept], centres[kept]

    def _add_text(self, words: str, x: float, top: float, alignment: str, colour: Any) -> float:
        """Add a text, and return the height that it takes."""
        height = _LINE_HEIGHT * most_lines([words])
        # On a baseline, texts with and without tall letters line up.
        baseline = top - height + _LINE_HEIGHT - SMALL_FONT
        pixel_x, pixel_y = self._to_pixels([x, baseline])
        style: dict[str, Any] = {"color": colour, "size": SMALL_FONT, "ha": alignment}
        self._add_part(Text(pixel_x, pixel_y, words, **style, **PLAIN_TEXT))
        return height

    def _add_key(self, line: Line2D, right: float, top: float) -> None:
        """Add a piece of a curve's line."""
        middle = top - _LINE_HEIGHT / 2
        x, y = self._to_pixels([[right - _KEY_LENGTH, middle], [right, middle]]).T
        self._add_part(Line2D(x, y, color=line.get_color(), linestyle=line.get_linestyle()))

    def _to_pixels(self, positions: Any) -> Floats:
        return np.asarray(self._ax.bbox.min + np.array(positions) * self._ax.figure.dpi / INCH)

    def _add_part(self, part: Artist) -> None:
        part.set_transform(IdentityTransform())
        part.set_figure(self._ax.figure)
        self._parts.append(part)


class HorizonLabel(Annotation):
    """Words at the top of the axes, on the wider side of the horizon's line.

    If the horizon is out of view they stand at the edge, with an arrow. The user or another panel
    may change the limits, so the place is chosen before each drawing.
    """

    def __init__(self, ax: Axes, horizon: float, words: str) -> None:
        style: dict[str, Any] = {"color": GREY, "size": SMALL_FONT, "va": "top", **PLAIN_TEXT}
        super().__init__(words, (0, 1), (0, 0), "axes fraction", "offset points", **style)
        self._ax = ax
        self._horizon = horizon
        self._words = words
        self._as_left = words  # the text as `_arrange` last left it: wrapped, and with any arrow
        ax.add_artist(self)
        self.set(in_layout=False, clip_on=False)
        self._arrange()

    def draw(self, renderer: Any) -> None:
        """Place the words, and draw them."""
        self._arrange()
        super().draw(renderer)

    def _arrange(self) -> None:
        if self.get_text() != self._as_left:
            self._words = self.get_text()  # the user has edited them
        ax = self._ax
        first_time, last_time = sorted(ax.get_xlim())
        words = self._words
        if self._horizon > last_time:
            words = f"{words} →"
        elif self._horizon < first_time:
            words = f"← {words}"

        time_in_view = min(max(self._horizon, first_time), last_time)
        pixel_x = ax.get_xaxis_transform().transform((time_in_view, 0))[0]
        share_on_left = (pixel_x - ax.bbox.x0) / ax.bbox.width
        room = max(share_on_left, 1 - share_on_left) * size_of(ax)[0] - 2 * _HORIZON_GAP
        self._as_left = wrap(words, room, SMALL_FONT)
        self.xy = share_on_left, 1
        if share_on_left > 0.5:
            self.set(text=self._as_left, ha="right", position=(-_HORIZON_GAP, -2))
        else:
            self.set(text=self._as_left, ha="left", position=(_HORIZON_GAP, -2))


def shade_after(ax: Axes, horizon: float) -> Any:
    """Draw the horizon's line, and shade the later part of the curves. Return the shading."""
    ax.axvline(horizon, **(GUIDE_LINE | {"zorder": 2.2}))
    # It reaches far past the edge, which a later panel may move, but must not count as data.
    style: dict[str, Any] = {"color": "#DDDDDD", "alpha": 0.5, "linewidth": 0, "zorder": 2.1}
    shading = Rectangle((horizon, 0), 50 * ax.get_xlim()[1], 1, **style)
    shading.set(transform=ax.get_xaxis_transform(), in_layout=False)
    return ax.add_artist(shading)
