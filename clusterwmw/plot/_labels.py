"""Write names beside points, clear of each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from clusterwmw._errors import warn
from clusterwmw._typing import Floats
from clusterwmw.plot._room import lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def height_for(n_labels: int) -> float:
    """Return the height in inches of a new figure that has so many labels."""
    return min(4.2 + 0.1 * max(n_labels - 10, 0), 9)


def label_points(
    ax: Axes, points: Floats, named: Sequence[int], texts: Sequence[str], *, buried: bool = False
) -> None:
    """Name some of the points, the most important first. Call this last.

    The lines to `buried` points, which may lie among many others, run over those.
    """
    if not named:
        return
    from clusterwmw.plot._leaders import Leaders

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
