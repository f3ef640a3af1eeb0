"""Unpack an AnnData object, which is recognised without importing its package."""

from typing import Any

import numpy as np
from scipy import sparse

from clusterwmw._input.features import Features, read_features
from clusterwmw._typing import Data


def read_annotated(
    data: Data, layer: str | None, columns: dict[str, Data]
) -> tuple[Features, dict[str, Data]]:
    """Read `X`. If it is an AnnData, look up in its `obs` the arguments that are names."""
    if not all(hasattr(data, name) for name in ("obs", "var_names", "layers")):
        if layer is not None:
            raise ValueError(f"`layer` needs `X` to be an AnnData; it is a {type(data).__name__}.")
        return read_features(data), columns
    layers = [name for name in data.layers if name is not None]
    if layer is not None and layer not in layers:
        raise ValueError(f"`layer` must be None or one of {layers}; received {layer!r}.")
    matrix = data.X if layer is None else data.layers[layer]
    if matrix is None:
        raise ValueError(f"The AnnData has no X; choose a `layer` among {layers}.")
    if not (isinstance(matrix, np.ndarray) or sparse.issparse(matrix)):
        raise ValueError("The AnnData's matrix is lazy or on disk. Call .to_memory() first.")
    matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    features = read_features(matrix, data.var_names, data.obs.index)
    return features, {name: _look_up(data.obs, name, given) for name, given in columns.items()}


def _look_up(obs: Any, argument: str, given: Data) -> Data:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or (len(names) == len(obs) and names is given):
        return given
    if not all(isinstance(name, str) for name in names):
        return given
    if absent := [name for name in names if name not in obs.columns]:
        raise ValueError(
            f"`{argument}` names {absent[0]!r}, which is not a column of obs: {list(obs.columns)}."
        )
    return obs[list(names)]
