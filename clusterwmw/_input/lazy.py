"""Refuse tables that are recipes, not data: their columns could each come in another row order."""

from clusterwmw._typing import Data

# By the first part of a type's module: a method that only its lazy objects have, and the remedy.
_LIBRARIES = {
    "polars": (("collect", ".collect()"),),
    "narwhals": (("collect", ".collect()"),),
    "daft": (("collect", ".to_pandas()"),),
    "datafusion": (("collect", ".to_pandas()"),),
    "duckdb": (("df", ".df()"),),
    "_duckdb": (("df", ".df()"),),
    "ibis": (("execute", ".execute()"),),
    "pyspark": (("toPandas", ".toPandas()"), ("to_pandas", ".to_pandas()")),
    "pyarrow": (("read_all", ".read_all()"), ("to_table", ".to_table()")),
}


def refuse_lazy(data: Data, argument: str) -> None:
    """Raise if the argument is lazy, without evaluating any of it."""
    kind = type(data)
    known = _LIBRARIES.get(kind.__module__.partition(".")[0], ())
    call = next((call for method, call in known if hasattr(kind, method)), None)
    if kind.__module__.startswith("anndata."):
        _refuse_annotated(kind, argument)
    if hasattr(kind, "__dask_graph__") and data.__dask_graph__() is not None:
        call = ".compute()"
    if call is not None:
        raise ValueError(
            f"`{argument}` is a lazy {kind.__name__}. Columns that are evaluated one by one can "
            f"each come in a different row order. Call {call} once on the whole table, and pass "
            "the columns of the result."
        )


def _refuse_annotated(kind: type, argument: str) -> None:
    if hasattr(kind, "var_names"):
        raise ValueError(
            f"`{argument}` is an AnnData or its `raw`, which only `screen` takes, as its `X`. Pass "
            "the matrix (.X), or a column of adata.obs."
        )
    if hasattr(kind, "to_memory"):
        raise ValueError(f"`{argument}` is on disk. Call .to_memory() on it, and pass the result.")
