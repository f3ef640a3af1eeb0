"""Turn whatever a call gives or raises into named entries, and compare two sets of them.

An entry is a text or an array of floats. Its name is its path, such as "/summary/effect".
"""

import dataclasses
import dis
import io
import itertools
import math
import os
import re
import warnings
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import clusterwmw as cw

ROUNDING = 1e-9
PACKAGE = os.path.dirname(cw.__file__)
ABSENT = "(absent)"


class Each(dict):
    """Calls by name. Each is attempted by itself, so that one's failure hides no other."""


def attempt(work, path=""):
    """Return the entries of what a call gives or raises, and of its warnings."""
    # Whether progress is reported depends on how busy the machine is.
    with warnings.catch_warnings(record=True) as caught, redirect_stderr(io.StringIO()):
        warnings.simplefilter("always")
        try:
            found = dict(entries(work(), path))
        except Exception as error:
            found = {f"{path}:raises": described_error(error)}
    # A ResourceWarning comes whenever garbage happens to be collected.
    said = [described_warning(x) for x in caught if x.category is not ResourceWarning]
    if said:
        found[f"{path}:warns"] = "\n".join(said)
    return found


def described_warning(warning):
    blamed = "the package" if warning.filename.startswith(PACKAGE) else Path(warning.filename).name
    return f"{warning.category.__name__} in {blamed}: {plain_text(warning.message)}"


def described_error(error):
    """Keep the text of a ValueError or of what we raise. Python's own may name private things."""
    innermost = error.__traceback__
    while innermost.tb_next is not None:
        innermost = innermost.tb_next
    code = innermost.tb_frame.f_code
    is_raise = dis.opname[code.co_code[innermost.tb_lasti]] == "RAISE_VARARGS"
    is_ours = is_raise and code.co_filename.startswith(PACKAGE)
    if is_ours or isinstance(error, ValueError):
        return f"{type(error).__name__}: {plain_text(error)}"
    return type(error).__name__


def plain_text(value):
    """Return a text without memory addresses and the paths of private modules."""
    text = str(value)
    if "0x" in text:
        text = re.sub(r" at 0x[0-9a-fA-F]+|0x[0-9a-f]*\.\.\.[0-9a-f]*", "", text)
    if "clusterwmw." in text:
        text = re.sub(r"(clusterwmw\.(?:[a-z]+\.)?)_\w+\.(?:\w+\.)*(?=\w)", r"\1", text)
    return text


def public_fields(record):
    """Return the fields and properties of a result, by name."""
    values = {name: getattr(record, name) for name in dir(record) if not name.startswith("_")}
    return {name: value for name, value in values.items() if not callable(value)}


def entries(value, path):
    """Yield the names and the entries that a value consists of."""
    if isinstance(value, Each):
        for name, work in value.items():
            yield from attempt(work, f"{path}/{name}").items()
    elif isinstance(value, float | np.floating):
        yield f"{path}:type", type(value).__name__
        yield path, np.array(value, dtype=float)
    elif isinstance(value, pd.Timedelta):
        yield f"{path}:seconds", np.array(value / pd.Timedelta(seconds=1))
    elif isinstance(value, pd.DataFrame):
        yield f"{path}:columns", repr((value.columns.names, value.columns.tolist()))
        yield from index_entries(value.index, path)
        yield from entries(value.attrs, f"{path}:attrs")
        for name, column in value.items():
            yield from array_entries(column, f"{path}/{name}")
    elif isinstance(value, pd.Series):
        yield f"{path}:name", repr(value.name)
        yield from index_entries(value.index, path)
        yield from array_entries(value, path)
    elif isinstance(value, pd.Index):
        yield from index_entries(value, path)
    elif isinstance(value, np.ndarray | pd.api.extensions.ExtensionArray):
        yield from array_entries(value, path)
    elif sparse.issparse(value):
        yield f"{path}:type", type(value).__name__
        yield from array_entries(value.toarray(), path)
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield f"{path}:type", type(value).__name__
        yield from item_entries(public_fields(value).items(), path)
    elif hasattr(value, "_asdict"):
        yield f"{path}:type", f"{type(value).__name__}{value._fields}"
        yield from item_entries(value._asdict().items(), path)
    elif isinstance(value, dict):
        yield f"{path}:keys", repr(list(value))
        yield from item_entries(value.items(), path)
    elif isinstance(value, list | tuple):
        yield f"{path}:type", f"{type(value).__name__} of {len(value)}"
        yield from item_entries(enumerate(value), path)
    else:
        yield path, plain_text(value if isinstance(value, str) else repr(value))


def item_entries(items, path):
    for name, item in items:
        yield from entries(item, f"{path}/{name}")


def index_entries(index, path):
    yield f"{path}:index names", repr((type(index).__name__, index.names))
    for level in range(index.nlevels):
        yield from array_entries(index.get_level_values(level), f"{path}:index {level}")


def array_entries(array, path):
    dtype = array.dtype
    spelled = repr(dtype)
    if dtype.kind == "m" and path.endswith("describe/mean"):
        # pandas gives whole seconds a coarser resolution, so a mean's last bit can decide it.
        spelled = "duration"
    yield f"{path}:dtype", f"{spelled} {array.shape}"
    if dtype.kind == "f":
        yield path, np.array(array, dtype=float)
    elif dtype.kind == "m":
        yield path, np.asarray(array) / np.timedelta64(1, "s")
    else:
        items = np.asarray(array).ravel().tolist()
        if dtype.kind == "O" and any(isinstance(item, float | pd.Timedelta) for item in items):
            yield from item_entries(enumerate(items), path)
        else:
            yield path, plain_text(items)


def distances(then, now, name):
    """Return the relative differences of two arrays of one shape."""
    # A small p-value is still reported, whereas another small number is a rounded zero.
    floor = 1e-300 if "pvalue" in name else 1e-5
    with np.errstate(all="ignore"):
        gaps = np.abs(then - now) / np.maximum(np.maximum(np.abs(then), np.abs(now)), floor)
    same = (then == now) | (np.isnan(then) & np.isnan(now))
    return np.where(same, 0.0, np.where(np.isnan(gaps), np.inf, gaps))


def distance(then, now, name):
    if isinstance(then, str) and isinstance(now, str):
        return 0.0 if then == now else math.inf
    if isinstance(then, str) or isinstance(now, str) or then.shape != now.shape:
        return math.inf
    if then.tobytes() == now.tobytes():
        return 0.0
    return float(distances(then, now, name).max())


def differences(before, after):
    """Return the distance of each entry that is not identical, errors and warnings first."""
    names = sorted(before | after, key=lambda name: not name.endswith((":raises", ":warns")))
    gaps = {x: distance(before.get(x, ABSENT), after.get(x, ABSENT), x) for x in names}
    return {name: gap for name, gap in gaps.items() if gap}


def shown_difference(before, after, name):
    """Show an entry on both sides, near the place where it differs."""
    then, now = before.get(name, ABSENT), after.get(name, ABSENT)
    if isinstance(then, str) and isinstance(now, str):
        shared = itertools.takewhile(bool, map(str.__eq__, then, now))
        start = max(sum(shared) - 60, 0)
        then, now = repr(then[start : start + 220]), repr(now[start : start + 220])
    elif np.shape(then) == np.shape(now) and not (isinstance(then, str) or isinstance(now, str)):
        worst = distances(then, now, name).argmax()
        then, now = (f"{float(x.flat[worst])!r} at position {worst}" for x in (then, now))
    return f"    {name}\n      then {then!s:.240}\n      now  {now!s:.240}"
