"""How much of each row of a table is not zero."""

import numpy as np
from scipy import sparse

from clusterwmw._input.features import Features
from clusterwmw._input.values import Values
from clusterwmw._typing import Floats

_SLAB_COLUMNS, _BATCH_SCALE = 2**16, 8


def nonzero_shares(features: Features) -> Floats | None:
    """Return the share of each row's known entries that are not zero.

    It is NaN for a row without any. The result is None unless the table is like one of sparse
    counts: numbers from zero up, of which at least half are zero.
    """
    n_rows, n_columns = len(features.rows().data), len(features.names)
    if (stored := features.positive_entries()) is not None:
        return stored / n_columns if 2 * stored.sum() <= n_rows * n_columns else None
    nonzero, known = np.zeros(n_rows), np.full(n_rows, n_columns)
    batches = (
        batch
        for slab in features.slabs(_SLAB_COLUMNS)
        for batch in slab.batches(None, 0, _BATCH_SCALE)
    )
    try:
        for names, data, fill in batches:
            if sparse.issparse(data):
                if (data.data < 0).any():
                    return None
                nonzero += np.bincount(data.indices[data.data > 0], minlength=n_rows)
                known -= np.bincount(data.indices[data.data != data.data], minlength=n_rows)
                if fill != 0:
                    unstored = len(names) - np.bincount(data.indices, minlength=n_rows)
                    if fill is None:
                        known -= unstored
                    elif fill < 0 and unstored.any():
                        return None
                    else:
                        nonzero += unstored
            elif _not_negative(data):
                nonzero += ((data.data != 0) & ~data.missing).sum(axis=0)
                known -= data.missing.sum(axis=0)
            else:
                return None
            if 2 * nonzero.sum() > known.sum():
                return None
    except ValueError:  # only the user's own estimator can read it
        return None
    return np.asarray(nonzero / np.where(known > 0, known, np.nan))


def _not_negative(values: Values) -> bool:
    return values.kind == "number" and not ((values.data < 0) & ~values.missing).any()
