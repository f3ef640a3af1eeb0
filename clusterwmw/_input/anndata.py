"""Unpack an AnnData object or its `raw`, which are recognised without importing their package."""

from typing import Any

import numpy as np
from scipy import sparse

from clusterwmw._input.features import Features, read_features
from clusterwmw._typing import Data


def read_annotated(
    data: Data, layer: str | None, columns: dict[str, Data]
) -> tuple[Features, dict[str, Data]]:
    """Read `X`. If it is an AnnData, look up in its `obs` the arguments that are names."""
    whole = _is_whole(data)
    if layer is not None and not whole:
        kind = (
            "the `raw` of one, which has no layers" if _is_raw(data) else f"a {type(data).__name__}"
        )
        raise ValueError(f"`layer` needs `X` to be an AnnData; it is {kind}.")
    if not (whole or _is_raw(data)):
        return read_features(data), columns
    matrix = _choose_matrix(data, layer) if whole else data.X
    loaded = isinstance(matrix, np.ndarray) or sparse.issparse(matrix)
    # Some genes of a `raw` on disk come with the matrix of all, which would get the wrong names.
    if not loaded or matrix.shape[1] != len(data.var_names):
        call = "adata.to_memory()" + ".raw" * (not whole)
        raise ValueError(f"The AnnData's matrix is lazy or on disk. Pass {call} instead.")
    matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    index = data.obs.index if whole else data.obs_names
    features = read_features(matrix, data.var_names, index)
    named = {name: given for name, given in columns.items() if _are_names(given, len(index))}
    if named:
        obs = data.obs if whole else _obs_of_raw(data)
        columns = columns | {name: _look_up(obs, name, given) for name, given in named.items()}
    return features, columns


def _is_whole(data: Data) -> bool:
    return all(hasattr(data, name) for name in ("obs", "var_names", "layers"))


def _is_raw(data: Data) -> bool:
    return all(hasattr(type(data), name) for name in ("to_adata", "var_names", "obs_names"))


def _obs_of_raw(raw: Any) -> Any:
    """Reach `obs` through a new AnnData, which without columns copies no matrix."""
    try:
        return raw[:, :0].to_adata().obs
    except ValueError:  # a view of a file cannot be cut again
        return raw.to_adata().obs


def _choose_matrix(data: Any, layer: str | None) -> Any:
    layers = [name for name in data.layers if name is not None]
    if layer is not None and layer not in layers:
        raise ValueError(f"`layer` must be None or one of {layers}; received {layer!r}.")
    matrix = data.X if layer is None else data.layers[layer]
    if matrix is None:
        raise ValueError(f"The AnnData has no X; choose a `layer` among {layers}.")
    return matrix


def _are_names(given: Data, n_rows: int) -> bool:
    if isinstance(given, list | tuple) and len(given) != n_rows:
        return all(isinstance(name, str) for name in given)
    return isinstance(given, str)


def _look_up(obs: Any, argument: str, given: Data) -> Data:
    names = [given] if isinstance(given, str) else list(given)
    if absent := [name for name in names if name not in obs.columns]:
        raise ValueError(
            f"`{argument}` names {absent[0]!r}, which is not a column of obs: {list(obs.columns)}."
        )
    return obs[given if isinstance(given, str) and argument != "covariates" else names]
