"""Keep finished results in JSON files, each named by a hash of all that decides them.

Our estimators share one file for each design, in format 1. Each of the user's own methods has its
own, in format 2, which differs only in naming the method by its fingerprint.
"""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import joblib
import numpy as np

from clusterwmw._errors import warn
from clusterwmw._typing import Floats
from clusterwmw._workflows.methods import Run
from clusterwmw._workflows.user_methods import PlainFunction
from clusterwmw.simulation._designs import CustomDesign
from clusterwmw.simulation._fingerprint import UnidentifiableError, fingerprint
from clusterwmw.simulation._first_format import describe, is_our_estimator, is_ours
from clusterwmw.simulation._replications import Outcomes, Study, digest

Rows: TypeAlias = dict[int, dict[str, Any]]  # of one design, by the method's position
_PROBES = 3
_UNREPEATABLE = (
    "it gave two results for one sample. Either it draws unseeded random numbers, which a "
    "`random_state` parameter cures, or the workers hold another version of its module"
)


class Cache:
    """A folder, and the files in it that belong to the designs and methods of one study."""

    def __init__(
        self,
        folder: Path,
        studies: Mapping[Any, Study],
        runs: Sequence[Run],
        n_replications: int,
        alpha: float,
    ) -> None:
        self._folder, self._methods = folder, [run.method for run in runs]
        self._ours = [i for i, method in enumerate(self._methods) if is_our_estimator(method)]
        self._own: dict[int, str] = {}
        self._names = [run.name for run in runs]
        self._identify([i for i in range(len(runs)) if i not in self._ours])
        # Settings cannot show that a method was corrected, or that NumPy's streams changed.
        first = range(min(_PROBES, n_replications))
        self._probes = {name: self._probe(study, first) for name, study in studies.items()}
        self._identify(list(self._own))
        shared = {"n_replications": int(n_replications), "alpha": float(alpha)}
        self._settings = {
            name: {"design": _describe_design(study, n_replications), "seed": study.seed, **shared}
            for name, study in studies.items()
            if self._ours or self._own
        }

    def load(self, design: Any) -> Rows:
        """Return the stored rows that today's code would give again."""
        rows: Rows = {}
        for file in self._files(design):
            rows |= file.load(file.members)
        if len(rows) < len(self._ours) + len(self._own) and len(self._ours) < len(self._methods):
            rows = self._load_shared(design) | rows
        return rows

    def save(self, design: Any, rows: Rows, new: Sequence[int], outcomes: Outcomes) -> bool:
        """Store the files that have a new row, and say whether that worked."""
        for i, first in zip(new, outcomes.numbers[:_PROBES].transpose(1, 0, 2), strict=True):
            if i in self._own and not _agree(first, self._probes[design][i]):
                self._refuse(i, _UNREPEATABLE)
        return all(x.save(rows) for x in self._files(design) if set(new) & set(x.members))

    def is_writable(self) -> bool:
        """Try the folder out, so that a warning can come before the work."""
        return bool(self._settings) and _write(self._folder / "trial", "{}", keep=False)

    def _identify(self, members: list[int]) -> None:
        """Take the fingerprints of these methods, and drop any whose earlier one was different."""
        for i in members:
            try:
                found = fingerprint(self._methods[i])
                if self._own.setdefault(i, found) != found:
                    raise UnidentifiableError("its state changes as it runs")
            except UnidentifiableError as error:
                self._refuse(i, str(error))

    def _refuse(self, member: int, reason: str) -> None:
        self._own.pop(member, None)
        warn(f"The method {self._names[member]!r} is not cached, so it runs each time: {reason}.")

    def _probe(self, study: Study, replications: range) -> dict[int, Floats]:
        if not (members := [*self._ours, *self._own]):
            return {}
        numbers = study.of(members).run(replications).numbers
        return dict(zip(members, numbers.transpose(1, 0, 2), strict=True))

    def _files(self, design: Any) -> list["_File"]:
        ours = {i: describe(self._methods[i])[0] for i in self._ours}
        contents = [(1, ours), *((2, {i: found}) for i, found in self._own.items())]
        return [self._file(design, version, methods) for version, methods in contents if methods]

    def _file(self, design: Any, version: int, methods: dict[int, Any]) -> "_File":
        settings = {**self._settings[design], "methods": list(methods.values())}
        return _File(self._folder, version, settings, list(methods), self._probes[design])

    def _load_shared(self, design: Any) -> Rows:
        """Read a file of format 1 that has the user's estimators too, as releases wrote them.

        It may not record all that such an estimator depends on, and then that row is not used.
        """
        if any(isinstance(method, PlainFunction) for method in self._methods):
            return {}
        try:
            described = dict(enumerate(map(describe, self._methods)))
        except Exception:  # whatever fails here has also kept such a file from being written
            return {}
        file = self._file(design, 1, {i: text for i, (text, _) in described.items()})
        return file.load([*self._ours, *(i for i in self._own if described[i][1])])


class _File:
    """The place of some methods' rows for one design."""

    def __init__(
        self,
        folder: Path,
        version: int,
        settings: dict[str, Any],
        members: list[int],
        probes: Mapping[int, Floats],
    ) -> None:
        self.members, self._probes = members, probes
        self._header = {"format": version, "settings": settings}
        self._path = folder / f"v{version}-{digest(settings)[:32]}.json"

    def load(self, wanted: Sequence[int]) -> Rows:
        """Return these methods' rows, unless there are none or today's code gives other results."""
        try:
            stored = json.loads(self._path.read_text(encoding="utf-8"))
            rows = [
                {key: np.nan if x is None else x for key, x in row.items()}
                for row in stored["rows"]
            ]
            probe = np.array(stored["probe"], dtype=np.float64)
            if any(stored[key] != expected for key, expected in self._header.items()):
                raise ValueError("its settings do not match its name")
            if len(rows) != len(self.members) or not all("note" in x for x in rows):
                raise ValueError("some of its rows are missing")
            places = {i: self.members.index(i) for i in wanted}
            current = all(_agree(probe[:, at], self._probes[i]) for i, at in places.items())
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as error:
            warn(
                f"The cache file {self._path} cannot be read ({error}); its design will run again."
            )
            return {}
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            warn(f"The cache file {self._path} is damaged ({error}); its design will run again.")
            return {}
        return {i: rows[at] for i, at in places.items()} if current else {}

    def save(self, rows: Rows) -> bool:
        """Store its rows if possible. An interruption leaves either the whole file or none."""
        probe = np.stack([self._probes[i] for i in self.members], axis=1)
        content = {
            **self._header,
            "probe": np.where(np.isnan(probe), np.array(None), probe).tolist(),
            "rows": [{k: x if x == x else None for k, x in rows[i].items()} for i in self.members],
        }
        return _write(self._path, json.dumps(content))


def _agree(first: Floats, second: Floats) -> bool:
    return np.allclose(first, second, rtol=1e-6, atol=1e-12, equal_nan=True)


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
    if not isinstance(design, CustomDesign) and is_ours(type(design)):
        return study.identity()
    # A function can depend on anything, so only the data that it makes identify it.
    data = ""
    for _, arguments in study.draws(range(n_replications)):
        data = joblib.hash([data, *arguments])
    truths = {"p": describe(design.p)[0], "p0": describe(design.p0)[0]}
    return {**study.identity(), "data": data, **truths}
