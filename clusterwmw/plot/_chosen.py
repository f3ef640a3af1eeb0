"""Find the rows of a screen that the user names."""

from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.column_names import nearest_name
from clusterwmw._errors import warn
from clusterwmw._typing import Mask
from clusterwmw.plot._tables import index_levels, pair_levels


def chosen_rows(table: pd.DataFrame, labels: Any, drawn: Mask) -> Mask:
    """Mark the rows of `labels`, and warn of those that have none among the `drawn`."""
    names = list(labels) if pd.api.types.is_list_like(labels) else [labels]
    names = [name.as_py() if hasattr(name, "as_py") else name for name in names]
    if not all(map(pd.api.types.is_hashable, names)) or any(
        isinstance(x, bool | np.bool_) for x in names
    ):
        raise ValueError(
            f"`labels` must be names of the screen's columns; received {labels!r:.80}."
        )
    pair, levels = pair_levels(table), index_levels(table)
    coded = [_encode(level) for level in levels]
    of_columns = [x for x, level in zip(coded, levels, strict=True) if level.name not in pair]
    if not of_columns:
        raise ValueError("`labels` names columns of a screen, but the index of `table` has none.")
    chosen, absent = np.zeros(len(table), dtype=bool), []
    for name in names:
        several = isinstance(name, tuple) and name and name not in of_columns[-1][1]
        parts = name if several else (name,)
        # A whole entry of the index also picks the contrast.
        searched = coded if len(parts) == len(levels) else of_columns[-len(parts) :]
        if len(parts) > len(searched):
            raise ValueError(f"`labels` holds {name!r}, but `table` has no such levels.")
        rows = np.ones(len(table), dtype=bool)
        for part, (codes, known) in zip(parts, searched, strict=True):
            if part not in known:
                noun = "column" if known is of_columns[-1][1] else "level"
                raise ValueError(
                    f"`labels` names {part!r}, which is not a {noun} of this screen. "
                    f"{nearest_name(str(part), list(known))}"
                )
            rows &= codes == known[part]
        chosen |= rows
        absent += [name] * (not (rows & drawn).any())
    if absent:
        warn(f"These `labels` have no result to draw; see `note`: {absent}.")
    return chosen


def _encode(level: pd.Series) -> tuple[Any, dict[Any, int]]:
    """Return each row's code in a level of the index, and the code of each label."""
    codes, distinct = pd.factorize(level, use_na_sentinel=False)
    return codes, {name: code for code, name in enumerate(distinct.tolist())}
