"""An effect on the scales that people report."""

import math
from collections.abc import Mapping
from typing import Any

from clusterwmw._typing import Scale
from clusterwmw._wording.estimand import Estimand


def rescale(effect: float, scale: Scale) -> float:
    """Convert an effect. Each scale increases with it, so interval ends convert the same way."""
    if scale == "cliffs_delta":
        return 2 * effect - 1
    if scale == "win_odds":
        return math.inf if effect == 1 else effect / (1 - effect)
    return effect


def rescale_row(row: Mapping[str, Any], estimand: Estimand, scale: Scale) -> dict[str, Any]:
    """Convert a summary row; its standard error follows by the delta method."""
    if scale == "probability":
        return dict(row)
    slope = 2 if scale == "cliffs_delta" else (1 + rescale(row["effect"], scale)) ** 2
    return {
        **row,
        **{
            name: rescale(row[name], scale)
            for name in ("effect", "ci_low", "ci_high", "null_value")
        },
        "std_error": slope * row["std_error"],
        "direction": estimand._replace(scale=scale).direction(),
    }
