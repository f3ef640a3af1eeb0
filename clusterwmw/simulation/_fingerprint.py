"""Hash the user's own method with all the code and data that it can reach, or refuse to.

Two equal methods may get different hashes, which costs only time. Different ones must not get one.
"""

import copyreg
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

from clusterwmw._moved import first_module
from clusterwmw._pickles import FORMAT_KEY
from clusterwmw.simulation._reach import (
    FORMULA,
    OPAQUE,
    inner_imports,
    is_library,
    library_name,
    used_globals,
)

_PLAIN = (type(None), type(...), type(NotImplemented), bool, int, float, complex, str)
# Entries of functions, classes and modules that bear on no result, and vary or resist hashing.
_BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__repr__", "__slotnames__", "_abc_impl"}
_BOOKKEEPING |= {"__annotations__", "__annotate_func__", "__dataclass_fields__", "__firstlineno__"}
_BOOKKEEPING |= {"__builtins__", "__cached__", "__loader__", "__spec__", "__warningregistry__"}
_BOOKKEEPING |= {"__signature__"}
_HASHED_FORMAT = 7  # stored hashes hold this format of pickles, so a later one must not show


class UnidentifiableError(Exception):
    """The method depends on something that cannot be compared with another run's."""


def fingerprint(method: Any) -> str:
    """Return the hash, or raise `UnidentifiableError` with the reason."""
    walk = _Walk()
    try:
        walk.add([sys.implementation.cache_tag, method])  # bytecode means what its Python says
        walk.add_named_in_formulas()
    except UnidentifiableError:
        raise
    except Exception as error:  # the objects' own code decides what they raise
        raise UnidentifiableError(f"a part of it cannot be read ({error!r:.100})") from error
    return walk.hash.hexdigest()


class _Walk:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # holds the objects, so no id is reused
        self._texts: set[str] = set()

    def add(self, value: Any) -> None:
        kind = type(value)
        if kind in _PLAIN:
            self._write(kind.__name__, ascii(value).encode())
            if kind is str:
                self._texts.add(value)
        elif kind in (bytes, bytearray):
            self._write(kind.__name__, value)
        elif kind is tuple:
            self._write("tuple", b"%d" % len(value))
            for item in value:
                self.add(item)
        elif id(value) in self._seen:
            self._write("again", b"%d" % self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self.add(_parts(value))

    def add_named_in_formulas(self) -> None:
        """Add the globals that any text names, since a formula may be put together from pieces."""
        n_seen = 0
        while n_seen < len(self._seen) and any(map(FORMULA.search, self._texts)):
            n_seen, words = len(self._seen), set(re.findall(r"\w+", " ".join(self._texts)))
            functions = (x for _, x in self._seen.values() if type(x) is FunctionType)
            for scope in {id(x.__globals__): x.__globals__ for x in functions}.values():
                if not is_library(scope.get("__name__", "")):
                    names = sorted(x for x in words & scope.keys() if not x.startswith("__"))
                    self.add(tuple((name, scope[name]) for name in names))

    def _write(self, tag: str, content: bytes) -> None:
        self.hash.update(b"%s %d " % (tag.encode(), len(content)))
        self.hash.update(content)


def _parts(value: Any) -> tuple[Any, ...]:
    """Take an object apart, into a word for what it is and all that it consists of."""
    kind = type(value)
    if kind is list:
        return "list", *value
    if kind in (dict, MappingProxyType):
        return "dict", *value.items()
    if kind in (set, frozenset):
        return kind.__name__, *sorted(value, key=repr)
    if kind is CodeType:
        return _code_parts(value)
    if (named := library_name(value)) is not None:
        return _library_parts(*named)
    if kind is FunctionType:
        return _function_parts(value)
    if kind is MethodType:
        return "method", value.__func__, value.__self__
    if kind in (staticmethod, classmethod):
        return kind.__name__, value.__func__
    if kind is property:
        return "property", value.fget, value.fset, value.fdel
    if kind is cached_property:
        return "cached_property", value.func
    if isinstance(value, ModuleType):
        _require_python(value.__name__)
        return "module", *_members(value)
    if isinstance(value, type):
        _require_python(value.__module__)
        return "class", value.__qualname__, kind, value.__bases__, *_members(value)
    return _object_parts(value)


def _library_parts(module: str, name: str = "") -> tuple[Any, ...]:
    _require_transparent(name)
    package = module.partition(".")[0]
    # Our own version is left out, as it is for our estimators: the probe sees a correction.
    version = "" if package == "clusterwmw" else getattr(import_module(package), "__version__", "")
    return "library", first_module(module, name), name, str(version)


def _code_parts(code: CodeType) -> tuple[Any, ...]:
    for name in code.co_names:
        _require_transparent(name)
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    handlers = getattr(code, "co_exceptiontable", b"")
    return "code", code.co_code, code.co_consts, counts, names, handlers


def _function_parts(function: FunctionType) -> tuple[Any, ...]:
    imports = inner_imports(function)
    if unknown := [name for name in imports if not is_library(name)]:
        raise UnidentifiableError(f"it imports `{unknown[0]}` as it runs")
    return (
        "function",
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        _members(function),
        tuple(map(_contents, function.__closure__ or ())),
        tuple(used_globals(function).items()),
        tuple(map(_library_parts, imports)),
    )


def _contents(cell: Any) -> tuple[Any, ...]:
    try:
        return (cell.cell_contents,)
    except ValueError:  # a variable that is not yet set
        return ()


def _members(owner: Any) -> list[tuple[str, Any]]:
    return [(name, x) for name, x in vars(owner).items() if name not in _BOOKKEEPING]


def _object_parts(value: Any) -> tuple[Any, ...]:
    """Ask an object what a pickle would hold, and add the attributes that it may leave out."""
    kind = type(value)
    if inspect.isgetsetdescriptor(value) or inspect.ismemberdescriptor(value):
        return "slot", value.__name__
    reducer = copyreg.dispatch_table.get(kind)
    reduced = value.__reduce_ex__(4) if reducer is None else reducer(value)
    if isinstance(reduced, str):  # only a name, which no library answers to
        raise UnidentifiableError(f"it uses `{reduced}`, whose code or state cannot be read")
    parts = tuple(tuple(x) if isinstance(x, Iterator) else x for x in reduced)
    for part in parts:
        if isinstance(part, dict) and FORMAT_KEY in part:  # the state of an estimator
            part[FORMAT_KEY] = _HASHED_FORMAT
    own = None if is_library(kind.__module__) else getattr(value, "__dict__", None)
    return "object", kind, parts, own


def _require_python(module: str) -> None:
    """Refuse a module that is compiled, or is a part of Python that sees the world outside."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    standard = module.partition(".")[0] in sys.stdlib_module_names
    if not is_library(module) and (standard or file.endswith((".so", ".pyd"))):
        raise UnidentifiableError(f"it uses the module `{module}`")


def _require_transparent(name: str) -> None:
    if OPAQUE.fullmatch(name.rpartition(".")[2]):
        raise UnidentifiableError(f"it uses `{name}`, which may read anything")
