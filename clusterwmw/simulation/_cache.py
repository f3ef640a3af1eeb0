"""Keep each finished design in a JSON file, named by a hash of all that decides its result."""

import inspect
import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from types import CodeType
from typing import Any

import joblib
import numpy as np

from clusterwmw._errors import warn
from clusterwmw.simulation._designs import CustomDesign
from clusterwmw.simulation._replications import Study, digest

# Part of every file's name and content. A later format must go on reading this one.
FORMAT = 1
_PROBES = 3
# Keys leave out parameters at their defaults, so they keep the defaults that format 1 began with.
_FIRST_DEFAULTS = {"PairwiseEffects": {"inference": "score"}}


class CacheEntry:
    """The place of one design's rows in a cache folder."""

    def __init__(self, folder: Path, study: Study, n_replications: int, alpha: float) -> None:
        self._settings: dict[str, Any] = {
            "design": _describe_design(study, n_replications),
            "methods": [_describe(method) for method in study.methods],
            "seed": study.seed,
            "n_replications": int(n_replications),
            "alpha": float(alpha),
        }
        self._path = folder / f"v{FORMAT}-{digest(self._settings)[:32]}.json"
        # Settings cannot show that a method was corrected, or that NumPy's streams changed.
        self._probe = study.run(range(min(_PROBES, n_replications))).numbers

    def load(self) -> list[dict[str, Any]] | None:
        """Return the stored rows, unless there are none or today's code gives other results."""
        try:
            stored = json.loads(self._path.read_text(encoding="utf-8"))
            rows = [
                {key: np.nan if x is None else x for key, x in row.items()}
                for row in stored["rows"]
            ]
            probe = np.array(stored["probe"], dtype=np.float64)
            if (stored["format"], stored["settings"]) != (FORMAT, self._settings):
                raise ValueError("its settings do not match its name")
            if len(rows) != len(self._settings["methods"]) or not all("note" in x for x in rows):
                raise ValueError("some of its rows are missing")
            current = np.allclose(probe, self._probe, rtol=1e-6, atol=1e-12, equal_nan=True)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            warn(
                f"The cache file {self._path} cannot be read ({error}); its design will run again."
            )
            return None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            warn(f"The cache file {self._path} is damaged ({error}); its design will run again.")
            return None
        return rows if current else None

    def save(self, rows: list[dict[str, Any]]) -> bool:
        """Store the rows if possible. An interruption leaves either the whole file or none."""
        content = {
            "format": FORMAT,
            "settings": self._settings,
            "probe": np.where(np.isnan(self._probe), np.array(None), self._probe).tolist(),
            "rows": [{key: x if x == x else None for key, x in row.items()} for row in rows],
        }
        return _write(self._path, json.dumps(content))


def is_writable(folder: Path) -> bool:
    """Try the folder out, so that a warning can come before the work."""
    return _write(folder / "trial", "{}", keep=False)


def _write(path: Path, text: str, *, keep: bool = True) -> bool:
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


def _describe_design(study: Study, n_replications: int) -> dict[str, Any]:
    design = study.design
    if not isinstance(design, CustomDesign) and _is_ours(type(design)):
        return study.identity()
    # A function can depend on anything, so only the data that it makes identify it.
    data = ""
    for _, arguments in study.draws(range(n_replications)):
        data = joblib.hash([data, *arguments])
    return {**study.identity(), "data": data, "p": _describe(design.p), "p0": _describe(design.p0)}


def _describe(value: Any, parents: tuple[int, ...] = ()) -> Any:
    """Describe an estimator or a parameter in JSON, including the code of the user's own."""
    if id(value) in parents:
        return "recursive"
    parents = (*parents, id(value))
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, np.generic):
        return repr(value.item())
    if isinstance(value, list | tuple):
        return [_describe(item, parents) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _describe(item, parents) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, float) or inspect.ismodule(value):
        return repr(value)
    if isinstance(value, CodeType):
        return digest([value.co_code.hex(), value.co_names, _describe(value.co_consts, parents)])
    if inspect.isfunction(value):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        named = {name: value.__globals__.get(name) for name in value.__code__.co_names}
        constants = {name: x for name, x in named.items() if isinstance(x, str | int | float)}
        return _describe([value.__code__, value.__defaults__, captured, constants], parents)
    if isinstance(value, type):
        return value.__qualname__
    if hasattr(value, "fit"):
        return _describe_estimator(value, parents)
    return joblib.hash(value)


def _describe_estimator(method: Any, parents: tuple[int, ...]) -> dict[str, Any]:
    kind = type(method)
    if hasattr(method, "get_params"):
        state = dict(method.get_params(deep=False))
        state.pop("random_state", None)  # the study sets it
    else:
        state = vars(method)
    if _is_ours(kind):
        defaults = {name: x.default for name, x in inspect.signature(kind).parameters.items()}
        state.pop("progress", None)  # it cannot change a result
        defaults |= _FIRST_DEFAULTS.get(kind.__name__, {})
        changed = {name: x for name, x in state.items() if x != defaults[name]}
        return {"type": kind.__name__, **_describe(changed, parents)}
    own = [
        base
        for base in kind.__mro__[:-1]
        if not _is_ours(base) and base.__module__.partition(".")[0] != "sklearn"
    ]
    members = [
        {
            name: x
            for name, x in vars(base).items()
            if inspect.isfunction(x) or isinstance(x, int | float)
        }
        for base in own
    ]
    return {
        "type": kind.__qualname__,
        "state": _describe(state, parents),
        "code": digest(_describe(members, parents)),
    }


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("clusterwmw.")
