"""Unpack an AnnData object or its `raw`, which are recognised without importing their package."""

from typing import Any

import numpy as np
from scipy import sparse

from clusterwmw._input.features import Features, read_features
from clusterwmw._input.names import is_text, look_up
from clusterwmw._typing import Data


def read_annotated(
    data: Data, layer: str | None, use_raw: bool, columns: dict[str, Data]
) -> tuple[Features, dict[str, Data]]:
    """Read `X`. If it is an AnnData, look up in its `obs` the arguments that are names."""
    whole = _is_whole(data)
    _check_choice(data, layer, use_raw)
    if not (whole or _is_raw(data)):
        return read_features(data), columns
    source = data.raw if whole and use_raw else data
    matrix = _choose_matrix(data, layer) if whole and not use_raw else source.X
    loaded = isinstance(matrix, np.ndarray) or sparse.issparse(matrix)
    # Some genes of a `raw` on disk come with the matrix of all, which would get the wrong names.
    if not loaded or matrix.shape[1] != len(source.var_names):
        call = "adata.to_memory()" + ".raw" * (not whole)
        raise ValueError(f"The AnnData's matrix is lazy or on disk. Pass {call} instead.")
    matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    index = data.obs.index if whole else data.obs_names
    features = read_features(matrix, source.var_names, index)
    if not (whole or any(map(is_text, columns.values()))):
        return features, columns
    if isinstance(name := columns.get("covariates"), str):
        columns = columns | {"covariates": [name]}  # the user's own estimator gets a table
    return features, look_up(data.obs if whole else _obs_of_raw(data), columns, "obs")


def _check_choice(data: Data, layer: str | None, use_raw: bool) -> None:
    """Refuse a `layer` or `use_raw` that `data` has no matrix for."""
    whole, raw = _is_whole(data), _is_raw(data)
    kind = "the `raw` of one, which has no layers" if raw else f"a {type(data).__name__}"
    if layer is not None and use_raw:
        raise ValueError("Give `layer` or use_raw=True, not both: the `raw` has no layers.")
    if layer is not None and not whole:
        raise ValueError(f"`layer` needs `X` to be an AnnData; it is {kind}.")
    if use_raw and not (whole or raw):
        raise ValueError(f"use_raw=True needs `X` to be an AnnData; it is {kind}.")
    if use_raw and whole and getattr(data, "raw", None) is None:
        raise ValueError("use_raw=True, but this AnnData has no `raw`. Use its X or a `layer`.")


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
