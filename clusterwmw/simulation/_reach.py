"""What a piece of code can reach, and which of that a name is enough to identify."""

import dis
import inspect
import os
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

# Libraries that compute from their arguments alone, apart from their readers of files.
_PACKAGES = {"clusterwmw", "numpy", "pandas", "polars", "pyarrow"}
_PACKAGES |= {"scipy", "sklearn", "statsmodels"}
_STANDARD = {"abc", "bisect", "builtins", "cmath", "collections", "contextlib", "copy", "copyreg"}
_STANDARD |= {"dataclasses", "datetime", "decimal", "enum", "fractions", "functools", "__future__"}
_STANDARD |= {"heapq", "itertools", "math", "numbers", "operator", "pathlib", "re", "statistics"}
_STANDARD |= {"types", "typing", "warnings"}
# Names by which code gets at what it does not name: files, the clock, or variables by their text.
OPAQUE = re.compile(
    r"eval|exec|globals|__import__|__globals__|f_globals|input|open|today|now|environ"
    r"|read|read_\w+|readlines?|scan_\w+|load|loadtxt|loadmat|load_npz|load_pickle|fromfile"
    r"|genfromtxt|fromregex|memmap|open_\w+|memory_map|ExcelFile|HDFStore"
)
# A model's formula and a data frame's query look up the names in their text.
FORMULA = re.compile(r"~|@\w")


def is_library(module: str) -> bool:
    """Whether this is the name of a module whose version says all that its code does."""
    package = module.partition(".")[0]
    if package in _PACKAGES:
        return True
    if package not in _STANDARD and package.removeprefix("_") not in _STANDARD:
        return False
    # The user's own statistics.py would hide the standard one.
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return not file.endswith(".py") or file.startswith(os.path.dirname(os.__file__))


def library_name(value: Any) -> tuple[str, str] | None:
    """Return the module and the name under which a library offers this very object, if it does."""
    if inspect.ismodule(value):
        return (value.__name__, "") if is_library(value.__name__) else None
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    # A ufunc need not know its module, and an object such as scipy.stats.norm has no name.
    for module in (getattr(value, "__module__", None), "numpy", "scipy.special"):
        if not (isinstance(module, str) and module in sys.modules and is_library(module)):
            continue
        found: Any = sys.modules[module]
        if isinstance(name, str):
            for part in name.split("."):
                found = getattr(found, "__dict__", {}).get(part)
            if found is value:
                return module, name
        if callable(value) and module.startswith("scipy."):
            for key, found in vars(sys.modules[module]).items():
                if found is value:
                    return module, key
    return None


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


def used_globals(function: FunctionType) -> dict[str, Any]:
    """Return the globals that a function may read, by name."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
    steps = (x for code in _nested_code(function.__code__) for x in dis.get_instructions(code))
    names = [step.argval for step in steps if step.opname in loads]
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def inner_imports(function: FunctionType) -> list[str]:
    """Name the modules that a function imports as it runs. A relative import is only a dot."""
    found = []
    for code in _nested_code(function.__code__):
        steps = [x for x in dis.get_instructions(code) if x.opname != "EXTENDED_ARG"]
        for position, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                found.append("." if steps[position - 2].argval else step.argval)
    return found
