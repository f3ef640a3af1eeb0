"""The horizon of survival curves. It needs matplotlib, so it is imported on demand."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.text import Annotation

from clusterwmw.plot._room import size_of
from clusterwmw.plot._style import GREY, GUIDE, PLAIN
from clusterwmw.plot._text import wrap

_SIZE = 9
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
