"""The logarithmic axis of ratios, on which a half lies as far from 1 as a double."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from clusterwmw.plot._room import size_of
from clusterwmw.plot._text import font_size, text_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def tick_ratios(ax: Axes) -> None:
    """Write plain round numbers along the axis, as many as stay apart. Lay the figure out first."""
    from matplotlib.ticker import MaxNLocator, NullLocator

    low, high = ax.get_xlim()
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    even = [MaxNLocator(n, steps=[1, 2, 5, 10]).tick_values(low, high) for n in range(8, 0, -1)]
    choices = [
        *(even if high < 5 * low else []),
        *(np.outer(10**powers, steps).ravel() for steps in ([1, 2, 5], [1, 3])),
        *(10 ** powers[powers % step == 0] for step in (1, 2, 5, 10, 20, 50, 100)),
    ]
    size, per_unit = font_size("xtick.labelsize"), size_of(ax)[0] / (np.log(high) - np.log(low))
    for choice in choices:
        ticks = [x for x in choice if low <= x <= high]
        texts = [f"{x:,.8g}" for x in ticks]
        halves = np.array([text_width(text, size) / 2 + 5 for text in texts])
        if (np.diff(np.log(ticks)) * per_unit >= halves[1:] + halves[:-1]).all():
            break
    ax.set_xticks(ticks, texts)
    ax.xaxis.set_minor_locator(NullLocator())
