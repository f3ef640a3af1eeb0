"""Keep a panel from spoiling the earlier ones with which it shares an axis."""

from __future__ import annotations

from typing import TYPE_CHECKING

from clusterwmw.plot._room import sharing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def earlier_panels(ax: Axes, side: str) -> list[Axes]:
    """Return the axes that share the "x" or the "y" axis of these, and are drawn on."""
    return [other for other in sharing(ax, side) if other.has_data()]


def limits_in_use(ax: Axes, side: str) -> list[float]:
    """Return the limits that earlier panels need on an axis; none if there are no such panels."""
    return list(getattr(ax, f"get_{side}lim")()) if earlier_panels(ax, side) else []


def widen(ax: Axes, side: str, needed: list[float]) -> None:
    """Extend an axis over the limits that were in use before this panel set its own."""
    if needed:
        ends = [*needed, *getattr(ax, f"get_{side}lim")()]
        getattr(ax, f"set_{side}lim")(min(ends), max(ends))


def renames_ticks(ax: Axes, side: str, names: list[str]) -> bool:
    """Tell whether naming the ticks would change the names that earlier panels have."""
    if not earlier_panels(ax, side):
        return False
    axis = getattr(ax, f"{side}axis")
    ticks = axis.get_major_formatter().format_ticks(list(axis.get_ticklocs()))
    # Wrapping changes only the white space.
    return ["".join(x.split()) for x in ticks] != ["".join(x.split()) for x in names]


def scale_effects(ax: Axes, logarithmic: bool) -> None:
    """Give ratios a logarithmic axis, which a panel of other effects cannot share."""
    if earlier_panels(ax, "x") and logarithmic != (ax.get_xscale() == "log"):
        raise ValueError(
            "`ax` shares its horizontal axis, but ratios need a logarithmic one and other effects "
            "a linear one. Use sharex=False."
        )
    if logarithmic:
        ax.set_xscale("log")
