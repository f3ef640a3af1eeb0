"""Keep finished results in JSON files, each named by a hash of all that decides them.

Our estimators share one file for each design, in format 1, which names a method by `_describe`.
Each of the user's own methods has a file to itself, in format 2, which differs only in naming the
method by its `_fingerprint`.

Settings cannot show that a method was corrected, or that NumPy's random streams changed. So a file
also holds a *probe*: the results of the first few replications, which are run again and compared.
"""

import copyreg
import dis
import hashlib
import inspect
import json
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple, TypeAlias

import joblib
import numpy as np

from clusterwmw._errors import warn
from clusterwmw._estimands.estimator import Estimator
from clusterwmw._moved import released_name
from clusterwmw._pickles import FORMAT_KEY
from clusterwmw._typing import Floats
from clusterwmw._workflows.methods import Run
from clusterwmw._workflows.user_methods import PlainFunction
from clusterwmw.simulation._designs import CustomDesign
from clusterwmw.simulation._replications import Outcomes, Study, digest

Rows: TypeAlias = dict[int, dict[str, Any]]  # of one design, by the method's position
_PROBED_REPLICATIONS = 3
_UNREPEATABLE = (
    "it gave two results for one sample. Either it draws unseeded random numbers, which a "
    "`random_state` parameter cures, or the workers hold another version of its module"
)
# Keys leave out parameters at their defaults, so they keep the defaults that format 1 began with.
_FIRST_DEFAULTS = {"PairwiseEffects": {"inference": "score"}}


class Cache:
    """A folder, and the files in it that belong to the designs and methods of one study.

    A method is known by its position among the `runs`, and a design by its key in `studies`.
    """

    def __init__(
        self,
        folder: Path,
        studies: Mapping[Any, Study],
        runs: Sequence[Run],
        n_replications: int,
        alpha: float,
    ) -> None:
        self._folder = folder
        self._methods = [run.method for run in runs]
        self._names = [run.name for run in runs]
        self._ours = [i for i, method in enumerate(self._methods) if is_our_estimator(method)]
        self._fingerprints: dict[int, str] = {}  # of the user's methods that can be cached

        self._take_fingerprints([i for i in range(len(runs)) if i not in self._ours])
        probed = range(min(_PROBED_REPLICATIONS, n_replications))
        self._probes = {name: self._probe(study, probed) for name, study in studies.items()}
        self._take_fingerprints(list(self._fingerprints))  # to see whether running changed them

        self._settings: dict[Any, dict[str, Any]] = {}
        if self._cached():
            for name, study in studies.items():
                self._settings[name] = {
                    "design": _describe_design(study, n_replications),
                    "seed": study.seed,
                    "n_replications": int(n_replications),
                    "alpha": float(alpha),
                }

    def load(self, design: Any) -> Rows:
        """Return the stored rows that today's code would give again."""
        rows: Rows = {}
        for file in self._files(design):
            rows |= file.load(file.positions)
        has_user_methods = len(self._ours) < len(self._methods)
        if has_user_methods and len(rows) < len(self._cached()):
            rows = self._load_mixed_file(design) | rows
        return rows

    def save(self, design: Any, rows: Rows, new: Sequence[int], outcomes: Outcomes) -> bool:
        """Store the files that have a row of the `new` methods, and say whether that worked."""
        by_method = outcomes.numbers[:_PROBED_REPLICATIONS].transpose(1, 0, 2)
        for position, repeated in zip(new, by_method, strict=True):
            if position not in self._fingerprints:
                continue
            if not _agree(repeated, self._probes[design][position]):
                self._leave_uncached(position, _UNREPEATABLE)
        changed = [file for file in self._files(design) if set(new) & set(file.positions)]
        return all(file.save(rows) for file in changed)

    def is_writable(self) -> bool:
        """Try the folder out, so that a warning can come before the work."""
        return bool(self._settings) and _write(self._folder / "trial", "{}", keep=False)

    def _cached(self) -> list[int]:
        return [*self._ours, *self._fingerprints]

    def _take_fingerprints(self, positions: list[int]) -> None:
        """Take the fingerprints of these methods, and drop any whose earlier one was different."""
        for position in positions:
            try:
                found = _fingerprint(self._methods[position])
            except _UnidentifiableError as error:
                self._leave_uncached(position, str(error))
                continue
            if self._fingerprints.setdefault(position, found) != found:
                self._leave_uncached(position, "its state changes as it runs")

    def _leave_uncached(self, position: int, reason: str) -> None:
        self._fingerprints.pop(position, None)
        name = self._names[position]
        warn(f"The method {name!r} is not cached, so it runs each time: {reason}.")

    def _probe(self, study: Study, replications: range) -> dict[int, Floats]:
        """Run the cached methods, and return each one's results: (replication, measure)."""
        positions = self._cached()
        if not positions:
            return {}
        numbers = study.of(positions).run(replications).numbers
        return dict(zip(positions, numbers.transpose(1, 0, 2), strict=True))

    def _files(self, design: Any) -> list["_File"]:
        files = []
        if self._ours:
            keys = {position: _describe(self._methods[position]).key for position in self._ours}
            files.append(self._file(design, 1, keys))
        for position, key in self._fingerprints.items():
            files.append(self._file(design, 2, {position: key}))
        return files

    def _file(self, design: Any, version: int, keys: dict[int, Any]) -> "_File":
        settings = {**self._settings[design], "methods": list(keys.values())}
        return _File(self._folder, version, settings, list(keys), self._probes[design])

    def _load_mixed_file(self, design: Any) -> Rows:
        """Read a file of format 1 that has the user's estimators too, as releases wrote them.

        It may not record all that such an estimator depends on, and then that row is not used.
        """
        if any(isinstance(method, PlainFunction) for method in self._methods):
            return {}
        try:
            descriptions = [_describe(method) for method in self._methods]
        except Exception:  # whatever fails here has also kept such a file from being written
            return {}
        keys = {position: description.key for position, description in enumerate(descriptions)}
        complete = [position for position in self._fingerprints if descriptions[position].complete]
        return self._file(design, 1, keys).load([*self._ours, *complete])


class _File:
    """The file that holds the rows of some methods for one design. It need not exist yet."""

    def __init__(
        self,
        folder: Path,
        version: int,
        settings: dict[str, Any],
        positions: list[int],
        probes: Mapping[int, Floats],
    ) -> None:
        self.positions = positions  # of its methods
        self._probes = probes  # as today's code gives them
        self._header = {"format": version, "settings": settings}
        self._path = folder / f"v{version}-{digest(settings)[:32]}.json"

    def load(self, wanted: Sequence[int]) -> Rows:
        """Return these methods' rows, unless there are none or today's code gives other results."""
        try:
            return self._read(wanted)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as error:
            problem = f"cannot be read ({error})"
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            problem = f"is damaged ({error})"
        warn(f"The cache file {self._path} {problem}; its design will run again.")
        return {}

    def _read(self, wanted: Sequence[int]) -> Rows:
        stored = json.loads(self._path.read_text(encoding="utf-8"))
        rows = [_none_to_nan(row) for row in stored["rows"]]
        probe = np.array(stored["probe"], dtype=np.float64)  # (replication, method, measure)
        if any(stored[key] != expected for key, expected in self._header.items()):
            raise ValueError("its settings do not match its name")
        if len(rows) != len(self.positions) or not all("note" in row for row in rows):
            raise ValueError("some of its rows are missing")
        found: Rows = {}
        for position in wanted:
            in_file = self.positions.index(position)
            if not _agree(probe[:, in_file], self._probes[position]):
                return {}
            found[position] = rows[in_file]
        return found

    def save(self, rows: Rows) -> bool:
        """Store its rows if possible. An interruption leaves either the whole file or none."""
        probe = np.stack([self._probes[position] for position in self.positions], axis=1)
        content = {
            **self._header,
            "probe": np.where(np.isnan(probe), np.array(None), probe).tolist(),
            "rows": [_nan_to_none(rows[position]) for position in self.positions],
        }
        return _write(self._path, json.dumps(content))


def _nan_to_none(row: dict[str, Any]) -> dict[str, Any]:
    """Prepare a row for JSON, which has no NaN. Only NaN is unequal to itself."""
    return {column: entry if entry == entry else None for column, entry in row.items()}


def _none_to_nan(row: dict[str, Any]) -> dict[str, Any]:
    return {column: np.nan if entry is None else entry for column, entry in row.items()}


def _agree(first: Floats, second: Floats) -> bool:
    return np.allclose(first, second, rtol=1e-6, atol=1e-12, equal_nan=True)


def _write(path: Path, text: str, *, keep: bool = True) -> bool:
    """Write a draft and rename it, or warn. Unless it is to be kept, it leaves no file behind."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch) / "draft"
            draft.write_text(text, encoding="utf-8")
            os.replace(draft, path if keep else draft.with_name(path.name))
    except OSError as error:
        warn(
            f"The cache {path.parent} cannot be written ({error}). The study goes on, but an "
            "interrupted run could not resume."
        )
        return False
    return True


# The keys of format 1. Stored files depend on every detail of what follows.


def is_our_estimator(method: Any) -> bool:
    """Whether the method's name and parameters say all about it."""
    return isinstance(method, Estimator) and _is_ours(type(method))


def _is_ours(kind: type) -> bool:
    """Whether a class is the package's, and not the user's subclass of one."""
    return kind.__module__.startswith("clusterwmw.")


def _describe_design(study: Study, n_replications: int) -> dict[str, Any]:
    design = study.design
    if not isinstance(design, CustomDesign) and _is_ours(type(design)):
        return study.identity()
    # A function can depend on anything, so only the data that it makes identify it.
    data_hash = ""
    for _, arguments in study.draws(range(n_replications)):
        data_hash = joblib.hash([data_hash, *arguments])
    true_effects = {"p": _describe(design.p).key, "p0": _describe(design.p0).key}
    return {**study.identity(), "data": data_hash, **true_effects}


class _Description(NamedTuple):
    key: Any  # plain data, for JSON
    complete: bool  # whether it covers all of the user's code and data


def _describe(value: Any) -> _Description:
    describer = _Describer()
    key = describer.key(value, parents=())
    return _Description(key, describer.complete)


class _Describer:
    """Turns objects into plain data, and notes whether that leaves anything out."""

    def __init__(self) -> None:
        self.complete = True

    def key(self, value: Any, parents: tuple[Any, ...]) -> Any:
        """Describe a value that lies inside these `parents`."""
        if any(value is parent for parent in parents):
            return "recursive"
        parents = (*parents, value)
        if isinstance(value, str) and _FORMULA.search(value):
            self.complete = False
        if value is None or isinstance(value, str | bool | int):
            return value
        if isinstance(value, np.generic):
            return repr(value.item())
        if isinstance(value, list | tuple):
            return [self.key(item, parents) for item in value]
        if isinstance(value, Mapping):
            return {str(name): self.key(item, parents) for name, item in value.items()}
        if isinstance(value, set | frozenset):
            if not all(isinstance(item, str | int | float) for item in value):
                self.complete = False
            return sorted(map(repr, value))
        if isinstance(value, float):
            return repr(value)
        if isinstance(value, CodeType):
            constants = self.key(value.co_consts, parents)
            return digest([value.co_code.hex(), value.co_names, constants])
        if inspect.isfunction(value):
            return self._function_key(value, parents)
        if inspect.ismodule(value) or isinstance(value, type):
            # A method that calls `super()` refers to its own class, which is being described.
            being_described = any(value in type(parent).__mro__ for parent in parents)
            if not being_described and _library_name(value) is None:
                self.complete = False
            return value.__qualname__ if isinstance(value, type) else repr(value)
        if hasattr(value, "fit"):
            return self._estimator_key(value, parents)
        # This hashes a pickle, which holds only the names of the functions and classes inside it.
        is_numbers = isinstance(value, np.ndarray) and not value.dtype.hasobject
        if not (is_numbers or isinstance(value, bytes | complex | type(...))):
            self.complete = False
        return joblib.hash(value)

    def _function_key(self, function: FunctionType, parents: tuple[Any, ...]) -> Any:
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
        constants = {name: x for name, x in named.items() if isinstance(x, str | int | float)}
        # Other globals are recorded only by name, which will do for a library's own names.
        others = {name: x for name, x in _used_globals(function).items() if name not in constants}
        has_more_state = function.__kwdefaults__ or vars(function)
        if has_more_state or not all(_has_library_name(x, name) for name, x in others.items()):
            self.complete = False
        return self.key([function.__code__, function.__defaults__, captured, constants], parents)

    def _estimator_key(self, method: Any, parents: tuple[Any, ...]) -> dict[str, Any]:
        kind = type(method)
        if hasattr(method, "get_params"):
            state = dict(method.get_params(deep=False))
            if not _is_ours(kind) and not set(vars(method)) <= set(state):
                self.complete = False
            state.pop("random_state", None)  # the study sets it
        else:
            state = vars(method)
        if _is_ours(kind):
            return {"type": kind.__name__, **self.key(_changed_parameters(kind, state), parents)}
        members = [
            self._recorded_members(base)
            for base in kind.__mro__[:-1]
            if not _is_ours(base) and base.__module__.partition(".")[0] != "sklearn"
        ]
        return {
            "type": kind.__qualname__,
            "state": self.key(state, parents),
            "code": digest(self.key(members, parents)),
        }

    def _recorded_members(self, kind: type) -> dict[str, Any]:
        """Return the functions and numbers of a user's class. Format 1 records nothing else."""
        recorded = {}
        for name, member in vars(kind).items():
            if inspect.isfunction(member) or isinstance(member, int | float):
                recorded[name] = member
            elif not _is_generated(name):
                self.complete = False
        return recorded


def _has_library_name(value: Any, name: str) -> bool:
    """Whether this is a library's module, or something that a library offers under this name."""
    found = _library_name(value)
    return found is not None and found[1] in ("", name)


def _changed_parameters(kind: type, parameters: dict[str, Any]) -> dict[str, Any]:
    """Keep the parameters of ours that differ from their defaults: a new one changes no key."""
    defaults = {name: x.default for name, x in inspect.signature(kind).parameters.items()}
    defaults |= _FIRST_DEFAULTS.get(kind.__name__, {})
    parameters.pop("progress", None)  # it cannot change a result
    return {name: value for name, value in parameters.items() if value != defaults[name]}


def _is_generated(name: str) -> bool:
    """Whether Python or scikit-learn gave a class this entry."""
    if name.startswith("set_") and name.endswith("_request"):
        return True
    return name.startswith("__") or name in ("_abc_impl", "_sklearn_auto_wrap_output_keys")


# The keys of format 2: a hash of the user's method with all the code and data that it can reach.
# Two equal methods may get different hashes, which costs only time. Different methods must never
# share one. Stored files depend on every word, order and type of container that enters the hash.

# Libraries that compute from their arguments alone, apart from their readers of files.
_PACKAGES = {
    "clusterwmw", "numpy", "pandas", "polars", "pyarrow", "scipy", "sklearn", "statsmodels",
}  # fmt: skip
_STANDARD_MODULES = {
    "__future__", "abc", "bisect", "builtins", "cmath", "collections", "contextlib", "copy",
    "copyreg", "dataclasses", "datetime", "decimal", "enum", "fractions", "functools", "heapq",
    "itertools", "math", "numbers", "operator", "pathlib", "re", "statistics", "types", "typing",
    "warnings",
}  # fmt: skip
# Names of what reads files, the clock, or variables that are given as text.
_READS_OUTSIDE = re.compile(
    r"eval|exec|globals|__import__|__globals__|f_globals|input|open|today|now|environ"
    r"|read|read_\w+|readlines?|scan_\w+|load|loadtxt|loadmat|load_npz|load_pickle|fromfile"
    r"|genfromtxt|fromregex|memmap|open_\w+|memory_map|ExcelFile|HDFStore"
)
# A model's formula and a data frame's query look up the names in their text.
_FORMULA = re.compile(r"~|@\w")

_SCALARS = (type(None), type(...), type(NotImplemented), bool, int, float, complex, str)
# Entries of functions, classes and modules that bear on no result, and vary or resist hashing.
_BOOKKEEPING = {
    "__annotate_func__", "__annotations__", "__builtins__", "__cached__", "__dataclass_fields__",
    "__dict__", "__doc__", "__firstlineno__", "__loader__", "__repr__", "__signature__",
    "__slotnames__", "__spec__", "__warningregistry__", "__weakref__", "_abc_impl",
}  # fmt: skip
_HASHED_FORMAT = 7  # stored hashes hold this format of pickles, so a later one must not show


class _UnidentifiableError(Exception):
    """The method depends on something that cannot be compared with another run's."""


def _fingerprint(method: Any) -> str:
    """Return the hash, or raise `_UnidentifiableError` with the reason."""
    hasher = _Hasher()
    try:
        hasher.add([sys.implementation.cache_tag, method])  # bytecode differs between Pythons
        hasher.add_named_in_formulas()
    except _UnidentifiableError:
        raise
    except Exception as error:  # the objects' own code decides what they raise
        raise _UnidentifiableError(f"a part of it cannot be read ({error!r:.100})") from error
    return hasher.hash.hexdigest()


class _Hasher:
    """Feeds objects, and all that they consist of, to one hash."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        # By id: an object's number, and the object itself, so that its id cannot be reused.
        self._seen: dict[int, tuple[int, Any]] = {}
        self._texts: set[str] = set()

    def add(self, value: Any) -> None:
        """Add an object. One that was met before is added as its number, which ends any cycle."""
        kind = type(value)
        if kind in _SCALARS:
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
            number, _ = self._seen[id(value)]
            self._write("again", b"%d" % number)
        else:
            self._seen[id(value)] = len(self._seen), value
            self.add(_parts(value))

    def add_named_in_formulas(self) -> None:
        """Add the globals that any text names, since a formula may be put together from pieces."""
        n_seen = 0
        # Those globals may bring more texts and functions, so repeat until nothing is new.
        while n_seen < len(self._seen) and any(map(_FORMULA.search, self._texts)):
            n_seen = len(self._seen)
            words = set(re.findall(r"\w+", " ".join(self._texts)))
            for scope in self._user_scopes():
                names = sorted(name for name in words & scope.keys() if not name.startswith("__"))
                self.add(tuple((name, scope[name]) for name in names))

    def _user_scopes(self) -> list[dict[str, Any]]:
        """Return the global variables of the user's functions so far, once for each module."""
        functions = [value for _, value in self._seen.values() if type(value) is FunctionType]
        scopes = {id(function.__globals__): function.__globals__ for function in functions}
        return [scope for scope in scopes.values() if not _is_library(scope.get("__name__", ""))]

    def _write(self, tag: str, content: bytes) -> None:
        self.hash.update(b"%s %d " % (tag.encode(), len(content)))
        self.hash.update(content)


# Taking objects apart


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
    if (named := _library_name(value)) is not None:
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
    """Identify a library's module, or an object in it, by its name and the library's version."""
    _refuse_outside_reader(name)
    package = module.partition(".")[0]
    if package == "clusterwmw":
        version = ""  # as for our estimators: the cache's probe detects a correction
    else:
        version = getattr(import_module(package), "__version__", "")
    return "library", *released_name(module, name), str(version)


def _code_parts(code: CodeType) -> tuple[Any, ...]:
    for name in code.co_names:
        _refuse_outside_reader(name)
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    handlers = getattr(code, "co_exceptiontable", b"")
    return "code", code.co_code, code.co_consts, counts, names, handlers


def _function_parts(function: FunctionType) -> tuple[Any, ...]:
    imports = _inner_imports(function)
    if unknown := [name for name in imports if not _is_library(name)]:
        raise _UnidentifiableError(f"it imports `{unknown[0]}` as it runs")
    return (
        "function",
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        _members(function),
        tuple(map(_cell_contents, function.__closure__ or ())),
        tuple(_used_globals(function).items()),
        tuple(map(_library_parts, imports)),
    )


def _cell_contents(cell: Any) -> tuple[Any, ...]:
    try:
        return (cell.cell_contents,)
    except ValueError:  # a variable that is not yet set
        return ()


def _members(owner: Any) -> list[tuple[str, Any]]:
    return [(name, member) for name, member in vars(owner).items() if name not in _BOOKKEEPING]


def _object_parts(value: Any) -> tuple[Any, ...]:
    """Ask an object what a pickle would hold, and add the attributes that it may leave out."""
    kind = type(value)
    if inspect.isgetsetdescriptor(value) or inspect.ismemberdescriptor(value):
        return "slot", value.__name__
    reducer = copyreg.dispatch_table.get(kind)
    reduced = value.__reduce_ex__(4) if reducer is None else reducer(value)
    if isinstance(reduced, str):  # only a name, which no library answers to
        raise _UnidentifiableError(f"it uses `{reduced}`, whose code or state cannot be read")
    parts = tuple(tuple(part) if isinstance(part, Iterator) else part for part in reduced)
    for part in parts:
        if isinstance(part, dict) and FORMAT_KEY in part:  # the state of an estimator
            part[FORMAT_KEY] = _HASHED_FORMAT
    attributes = None if _is_library(kind.__module__) else getattr(value, "__dict__", None)
    return "object", kind, parts, attributes


def _require_python(module: str) -> None:
    """Refuse a compiled module, or a standard one that may depend on more than its arguments."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    standard = module.partition(".")[0] in sys.stdlib_module_names
    if not _is_library(module) and (standard or file.endswith((".so", ".pyd"))):
        raise _UnidentifiableError(f"it uses the module `{module}`")


def _refuse_outside_reader(name: str) -> None:
    if _READS_OUTSIDE.fullmatch(name.rpartition(".")[2]):
        raise _UnidentifiableError(f"it uses `{name}`, which may read anything")


# What a name is enough to identify


def _is_library(module: str) -> bool:
    """Whether this is the name of a module whose version says all that its code does."""
    package = module.partition(".")[0]
    if package in _PACKAGES:
        return True
    if package not in _STANDARD_MODULES and package.removeprefix("_") not in _STANDARD_MODULES:
        return False
    # The user's own statistics.py would hide the standard one.
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return not file.endswith(".py") or file.startswith(os.path.dirname(os.__file__))


def _library_name(value: Any) -> tuple[str, str] | None:
    """Return the module and the name under which a library offers this very object, if it does."""
    if inspect.ismodule(value):
        return (value.__name__, "") if _is_library(value.__name__) else None
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    # A ufunc need not know its module, and an object such as scipy.stats.norm has no name.
    for module in (getattr(value, "__module__", None), "numpy", "scipy.special"):
        if not (isinstance(module, str) and module in sys.modules and _is_library(module)):
            continue
        if isinstance(name, str) and _look_up(module, name) is value:
            return module, name
        if callable(value) and module.startswith("scipy."):
            for offered_name, offered in vars(sys.modules[module]).items():
                if offered is value:
                    return module, offered_name
    return None


def _look_up(module: str, dotted_name: str) -> Any:
    """Return what a module holds under this name, or None, without running any of its code."""
    found: Any = sys.modules[module]
    for part in dotted_name.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    return found


# What a function's bytecode refers to


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


def _used_globals(function: FunctionType) -> dict[str, Any]:
    """Return the globals that a function may read, by name."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
    names = [
        instruction.argval
        for code in _nested_code(function.__code__)
        for instruction in dis.get_instructions(code)
        if instruction.opname in loads
    ]
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _inner_imports(function: FunctionType) -> list[str]:
    """Name the modules that a function imports as it runs. A relative import is only a dot."""
    modules = []
    for code in _nested_code(function.__code__):
        instructions = [x for x in dis.get_instructions(code) if x.opname != "EXTENDED_ARG"]
        for position, instruction in enumerate(instructions):
            if instruction.opname == "IMPORT_NAME":
                n_leading_dots = instructions[position - 2].argval
                modules.append("." if n_leading_dots else instruction.argval)
    return modules
