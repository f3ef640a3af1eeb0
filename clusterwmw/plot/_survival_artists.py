"""The numbers at risk and the horizon. They need matplotlib, so are imported on demand."""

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
from clusterwmw.plot._style import GREY, GUIDE, PLAIN
from clusterwmw.plot._text_layout import most_lines, size_of, text_width, wrap

# Lengths, in points.
_SIZE, _LINE, _GAP, _KEY = 9, 12, 7, 16
_WIDEST_BESIDE = 45  # a longer name goes above its numbers, or it would narrow the axes


class RiskSet(NamedTuple):
    """A group's rising times, and how many of its rows have at least each."""

    name: str
    line: Line2D  # its curve
    times: Floats
    n_at_risk: Floats
    complete: bool  # with strata, a curve may end while rows are still at risk

    @classmethod
    def of(cls, name: str, line: Line2D, curve: pd.DataFrame) -> "RiskSet":
        """Read a group's rows of `curves`."""
        times, n_at_risk = curve[["time", "n_at_risk"]].to_numpy(np.float64).T
        n_last = curve["n_events"].iloc[-1] + curve["n_censored"].iloc[-1]
        return cls(name, line, times, n_at_risk, n_last == n_at_risk[-1])

    def counts(self, ticks: Floats) -> list[str]:
        """Write the numbers at risk at some times."""
        # The tick 0.3 may be 0.30000000000000004.
        first = np.searchsorted(self.times, ticks * (1 - 1e-12))
        last, later = len(self.times) - 1, "0" if self.complete else ""
        return [f"{self.n_at_risk[i]:,.0f}" if i <= last else later for i in first]


class AtRiskTable(Artist):
    """The numbers under the ticks of the horizontal axis.

    The user, another panel or a new size may change the ticks, so the table is written again
    whenever it is measured or drawn.
    """

    def __init__(self, ax: Axes, groups: Sequence[RiskSet], heading: str, width: float) -> None:
        super().__init__()
        # Wrapped once, the words keep the height for which a layout has made room.
        self._ax, self._heading = ax, wrap(heading, width, _SIZE)
        self._groups = [x._replace(name=wrap(x.name, width, _SIZE)) for x in groups]
        self._parts: list[Artist] = []
        self._beside = all(
            "\n" not in x.name and text_width(x.name, _SIZE) <= _WIDEST_BESIDE for x in groups
        )
        self.column_width = _GAP + max(text_width(x.counts(np.zeros(1))[0], _SIZE) for x in groups)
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
        """Write the table from the top down. The work is in points from the axes' corner."""
        ax, self._parts = self._ax, []
        ticks, places = self._columns()
        axis = ax.xaxis.get_tightbbox(renderer)  # a shared axis may be hidden
        top = (0 if axis is None else (axis.y0 - ax.bbox.y0) * 72 / ax.figure.dpi) - _GAP / 2
        left = min(0, places.min(initial=np.inf) - (self.column_width - _GAP) / 2)
        top -= self._write(self._heading, left, top, "left", GREY)
        for group in self._groups:
            shade = group.line.get_color()
            self._key(group.line, left - _GAP, top)
            if self._beside:
                self._write(group.name, left - _KEY - 1.5 * _GAP, top, "right", shade)
            else:
                top -= self._write(group.name, left, top, "left", shade)
            for place, count in zip(places, group.counts(ticks), strict=True):
                if count:
                    self._write(count, place, top, "center", shade)
            top -= _LINE

    def _columns(self) -> tuple[Floats, Floats]:
        """Return the ticks in view and their places: only some, if the numbers would touch."""
        ax = self._ax
        ticks = np.sort(ax.xaxis.get_majorticklocs())
        pixels = ax.get_xaxis_transform().transform(np.column_stack((ticks, 0 * ticks)))[:, 0]
        places = (pixels - ax.bbox.x0) * 72 / ax.figure.dpi
        kept: list[int] = []
        for i in np.flatnonzero((ticks >= 0) & (places > -0.01) & (places < size_of(ax)[0] + 0.01)):
            if not kept or abs(places[i] - places[kept[-1]]) >= self.column_width:
                kept.append(int(i))
        return ticks[kept], places[kept]

    def _write(self, words: str, x: float, top: float, side: str, shade: Any) -> float:
        """Add a text, and return the height that it takes."""
        height = _LINE * most_lines([words])
        # On a baseline, texts with and without tall letters line up.
        at = self._pixels([x, top - height + _LINE - _SIZE])
        self._add(Text(at[0], at[1], words, color=shade, size=_SIZE, ha=side, **PLAIN))
        return height

    def _key(self, line: Line2D, right: float, top: float) -> None:
        """Add a piece of a curve's line."""
        x, y = self._pixels([[end, top - _LINE / 2] for end in (right - _KEY, right)]).T
        self._add(Line2D(x, y, color=line.get_color(), linestyle=line.get_linestyle()))

    def _pixels(self, points: Any) -> Floats:
        return np.asarray(self._ax.bbox.min + np.array(points) * self._ax.figure.dpi / 72)

    def _add(self, part: Artist) -> None:
        part.set_transform(IdentityTransform())
        part.set_figure(self._ax.figure)
        self._parts.append(part)


_ASIDE = 4  # points from the line


class HorizonLabel(Annotation):
    """Words at the top of the axes: on the wider side of a line, or at the edge if it is beyond.

    The user or another panel may change the limits, so the side is chosen before each drawing.
    """

    def __init__(self, ax: Axes, horizon: float, words: str) -> None:
        style: dict[str, Any] = {"color": GREY, "size": _SIZE, "va": "top", **PLAIN}
        super().__init__(words, (0, 1), (0, 0), "axes fraction", "offset points", **style)
        self._ax, self._horizon, self._words, self._as_left = ax, horizon, words, words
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
        ax, (left, right) = self._ax, sorted(self._ax.get_xlim())
        at = min(max(self._horizon, left), right)
        share = (ax.get_xaxis_transform().transform((at, 0))[0] - ax.bbox.x0) / ax.bbox.width
        words = self._words
        words = (
            f"{words} →" if self._horizon > at else f"← {words}" if self._horizon < at else words
        )
        self._as_left = wrap(words, max(share, 1 - share) * size_of(ax)[0] - 2 * _ASIDE, _SIZE)
        side, aside = ("right", -_ASIDE) if share > 0.5 else ("left", _ASIDE)
        self.xy = share, 1
        self.set(text=self._as_left, ha=side, position=(aside, -2))


def veil_after(ax: Axes, horizon: float) -> Any:
    """Draw the horizon's line, and a veil over the later part of the curves. Return the veil."""
    ax.axvline(horizon, **GUIDE | {"zorder": 2.2})
    # It reaches far past the edge, which a later panel may move, but must not count as data.
    style: dict[str, Any] = {"color": "#DDDDDD", "alpha": 0.5, "linewidth": 0, "zorder": 2.1}
    veil = Rectangle((horizon, 0), 50 * ax.get_xlim()[1], 1, **style)
    veil.set(transform=ax.get_xaxis_transform(), in_layout=False)
    return ax.add_artist(veil)
