"""Find the rows of a screen that the user names."""

from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._errors import warn
from clusterwmw._input.names import nearest_name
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
    pair = pair_levels(table)
    levels = [level for level in index_levels(table) if level.name not in pair]
    codes, columns = pd.factorize(levels[-1], use_na_sentinel=False)
    known = {name: code for code, name in enumerate(columns.tolist())}
    chosen, absent = np.zeros(len(table), dtype=bool), []
    for name in names:
        *outer, column = name if isinstance(name, tuple) and name and name not in known else [name]
        if column not in known:
            raise ValueError(
                f"`labels` names {column!r}, which is not a column of this screen. "
                f"{nearest_name(str(column), list(known))}"
            )
        if len(outer) >= len(levels):
            raise ValueError(f"`labels` holds {name!r}, but `table` has no such levels.")
        rows = codes == known[column]
        for label, level in zip(outer[::-1], levels[-2::-1], strict=False):
            if not (own := level.isin([label]).to_numpy()).any():
                raise ValueError(
                    f"`labels` names {label!r}, which is not a level of this screen. "
                    f"{nearest_name(str(label), level.unique().tolist())}"
                )
            rows &= own
        chosen |= rows
        absent += [name] * (not (rows & drawn).any())
    if absent:
        warn(f"These `labels` have no result to draw; see `note`: {absent}.")
    return chosen
