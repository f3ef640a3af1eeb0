"""The runner of `compare`, `screen` and `simulate`.

A workflow calls `prepare` on each method, and makes blank `Lines` for the results. A method with an
estimand then gets the samples as batches: many together in `run_batch`, or one at a time in
`PreparedMethod.analyse`. The user's own method gets them as calls, in `run_calls`.
"""

import itertools
from collections.abc import Callable, Container, Generator, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from clusterwmw._data.checks import enough_clusters
from clusterwmw._data.containers import as_plain
from clusterwmw._data.parameters import as_seed
from clusterwmw._data.sample import Sample, parse
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import Estimator
from clusterwmw._estimands.result import NUMBERS, Result
from clusterwmw._inference.estimate import Batch, Hypothesis
from clusterwmw._inference.notes import sentences
from clusterwmw._inference.shared_variance import SharingInputs
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.describe import value_sums
from clusterwmw._typing import Array, Data, Floats, Integers, Mask
from clusterwmw._workflows.methods import given
from clusterwmw._workflows.user_methods import Call, call_user_method, require_keywords

_T = TypeVar("_T")


# The method


class PreparedMethod(NamedTuple):
    """An estimator or a function, with all that a run needs to know about it."""

    estimator: Any  # the workflow's own copy
    reading: dict[str, Any]  # the options of `parse`, always with `reference` and `nan_policy`
    # None for a method that can only be called. It lasts for the run, since it may keep work.
    estimand: Estimand | None = None
    hypothesis: Hypothesis = Hypothesis()

    @property
    def takes_predictor(self) -> bool:
        """Whether it reads `groups` as the predictor of a trend."""
        return self.estimand is not None and self.estimand.ordered

    @property
    def takes_batches(self) -> bool:
        """Whether it can analyse several samples from one ranking."""
        return self.estimand is not None and self.estimand.batched and not self.estimand.by_row

    def analyse(self, batch: Batch) -> Result:
        """Take the steps of a `fit` between reading and storing."""
        assert self.estimand is not None
        return self.estimand.analyse(batch, self.hypothesis)


def prepare(estimator: Any, **shared: Any) -> PreparedMethod:
    """Prepare a workflow's copy of a method.

    `shared` has the workflow's `reference` and `nan_policy`, if they were given. They are already
    set on the copy, but the user's own estimator may lack such parameters.
    """
    if not _is_defined_by_estimand(estimator):
        reading = {
            "reference": getattr(estimator, "reference", None),
            "nan_policy": getattr(estimator, "nan_policy", None) or "raise",
        }
        return PreparedMethod(estimator, reading | shared)
    if getattr(estimator, "random_state", None) is not None:
        estimator.random_state = as_seed(estimator.random_state)  # the same on every worker
    estimand = estimator._estimand()
    reading = estimand.reading_options(*estimator._reading())
    return PreparedMethod(estimator, reading, estimand, estimator._hypothesis())


def _is_defined_by_estimand(estimator: Any) -> bool:
    """Whether it has an estimand, and still the `fit` of the class that gave it that estimand."""
    if not isinstance(estimator, Estimator):
        return False
    kind = type(estimator)
    owner: Any = next(base for base in kind.__mro__ if "_estimand" in vars(base))
    return kind.fit is owner.fit


# The results


class Lines(NamedTuple):
    """The lines of a table of results, one for each sample. Runs fill them in by position."""

    numbers: Floats  # (one of `NUMBERS`, line)
    directions: Array  # (line)
    notes: Array  # (line)
    warnings: Array  # (line): the part of the note that `fit` would issue
    sharing_inputs: Floats  # (field of `SharingInputs`, line), if the variances are to be shared

    @classmethod
    def blank(cls, n_lines: int, note: str = "") -> "Lines":
        """Return lines without results. The note may say why they will get none."""
        return cls(
            numbers=np.full((len(NUMBERS), n_lines), np.nan),
            directions=np.full(n_lines, "", dtype=object),
            notes=np.array([note], dtype=object).repeat(n_lines),
            warnings=np.full(n_lines, "", dtype=object),
            sharing_inputs=np.full((len(SharingInputs._fields), n_lines), np.nan),
        )

    def enter(self, positions: Integers, result: Result) -> None:
        """Enter a result, which has a sample for each of these positions."""
        self.numbers[:, positions] = result.numbers()
        self.directions[positions] = result.quantity.direction()
        if "basis" in result.details:
            self.sharing_inputs[:, positions] = result.details["basis"]
        for column, notes in ((self.notes, result.notes()), (self.warnings, result.warnings)):
            text_by_sample = sentences(notes)
            noted = positions[list(text_by_sample)]
            column[noted] = np.array(list(text_by_sample.values()), dtype=object)

    def columns(self) -> dict[str, Array]:
        """Return the columns of a summary."""
        numbers = dict(zip(NUMBERS, self.numbers, strict=True))
        return numbers | {"direction": self.directions, "note": self.notes}


def warn_of_rows(cautions: Sequence[str] | Array, index: pd.Index, noun: str = "rows") -> None:
    """Warn once for a whole table: count the rows that have a caution, and quote the first."""
    flagged = np.flatnonzero(np.asarray(cautions, dtype=object) != "")
    if len(flagged):
        first_label = index[flagged[:1]].tolist()[0]
        warn(
            f"{len(flagged)} of {len(index)} {noun} need care: see `note`. "
            f"The first is {first_label!r}: {cautions[flagged[0]]}"
        )


# Running


def run_calls(method: PreparedMethod, calls: Iterable[Call], lines: Lines) -> None:
    """Call the user's own method on each sample, and enter what it gives."""
    for position, row, warning in call_user_method(method.estimator, calls):
        lines.numbers[:, position] = [row[name] for name in NUMBERS]
        lines.directions[position] = row["direction"]
        lines.notes[position] = row["note"]
        lines.warnings[position] = warning


def run_batch(
    method: PreparedMethod,
    batch: Batch,
    lines: Lines,
    positions: Integers,
    excluded: Mask | None = None,
) -> list[int]:
    """Analyse a ranked batch's samples together, and enter them at their positions.

    Return the samples that are left: those that are `excluded`, and those whose groups or clusters
    do not suit the method. The workflow analyses each of them alone, from its own rows, which gives
    the result or the reason of a single fit.
    """
    assert method.estimand is not None
    chosen = np.full(len(positions), True)
    chosen &= _has_enough_data(method.estimand, batch.ranking)
    if excluded is not None:
        chosen &= ~excluded
    entered = np.full(len(positions), False)
    if chosen.any():
        samples = np.flatnonzero(chosen)
        entered[samples] = _run_together(method, batch.take(samples), lines, positions[samples])
    left: list[int] = np.flatnonzero(~entered).tolist()
    return left


def _has_enough_data(estimand: Estimand, ranking: Ranking) -> Mask:
    """Mark the samples that have the least data for a variance in each of the groups."""
    n_groups = len(ranking.labels)
    takes_groups = n_groups == 2 or (n_groups > 2 and estimand.several_groups)
    if estimand.clustered:
        return enough_clusters(ranking.present) & takes_groups
    smallest_group = ranking.sizes[..., 0].min(axis=0)
    return np.asarray((smallest_group >= 2) & takes_groups)


def _run_together(method: PreparedMethod, batch: Batch, lines: Lines, positions: Integers) -> Mask:
    """Analyse all the samples, and mark those that were entered.

    If the values of some sample are refused, divide the batch until that sample is alone.
    """
    entered = np.full(len(positions), True)
    try:
        lines.enter(positions, method.analyse(batch))
        return entered
    except NotApplicableError as error:
        if error.of_layout:
            return ~entered
        if len(positions) == 1:
            lines.notes[positions] = str(error)
            return entered
    for samples in _divide(batch.ranking):
        entered[samples] = _run_together(method, batch.take(samples), lines, positions[samples])
    return entered


def _divide(ranking: Ranking) -> list[Integers]:
    """Split the samples in the search for refused ones. Any split gives the same results."""
    with np.errstate(invalid="ignore", over="ignore"):
        totals = value_sums(ranking)[0].sum(axis=-1)  # (group, sample)
    # A ratio refuses a gene that one group never expresses. Halving is slow if many are such.
    suspect = ~((totals > 0) & np.isfinite(totals)).all(axis=0)
    if not suspect.any():
        return np.array_split(np.arange(len(suspect)), 2)
    singles = list(np.flatnonzero(suspect)[:, np.newaxis])
    return singles if suspect.all() else [np.flatnonzero(~suspect), *singles]


# One sample for several methods


class SharedSample:
    """The arguments of a `fit`, parsed and ranked once for all the methods that read them alike."""

    def __init__(self, values: Data, groups: Data, clusters: Data, **keywords: Data) -> None:
        self._arguments = values, groups, clusters
        self._keywords = given(**keywords)
        self._samples: dict[Hashable, Sample] = {}
        self._rankings: dict[Hashable, Ranking] = {}

    def parsed(self, reading: dict[str, Any]) -> Sample:
        """Return the sample as `parse` reads it under these options."""
        key = reading_key(reading, self._keywords)
        if key not in self._samples:
            self._samples[key] = parse(*self._arguments, **(self._keywords | dict(key)))
        return self._samples[key]

    def batch(self, method: PreparedMethod, seed: int | None = None) -> Batch:
        """Return the batch of one that the method's `fit` would make, or raise as that would."""
        assert method.estimand is not None
        sample = self.parsed(method.reading)
        require_keywords(method.estimator, self._keywords)
        method.estimand.check_layout(sample.layout)
        seeds = None if seed is None else (seed,)
        if method.estimand.by_row:
            return Batch(sample.layout, sample=sample, seeds=seeds)
        key = reading_key(method.reading, self._keywords)
        if key not in self._rankings:
            self._rankings[key] = rank(sample)
        return Batch(sample.layout, sample=sample, ranking=self._rankings[key], seeds=seeds)

    def run(
        self, method: PreparedMethod, lines: Lines, position: int, seed: int | None = None
    ) -> None:
        """Enter the result of a method of any sort, or the reason why it has none."""
        if method.estimand is None:
            arguments = tuple(map(as_plain, self._arguments))
            keywords = {name: as_plain(argument) for name, argument in self._keywords.items()}
            run_calls(method, [Call(position, arguments, keywords, seed=seed)], lines)
            return
        try:
            result = method.analyse(self.batch(method, seed))
        except NotApplicableError as error:
            lines.notes[position] = str(error)
        else:
            lines.enter(np.array([position]), result)


def reading_key(
    reading: dict[str, Any], keywords: Container[str] = ()
) -> tuple[tuple[str, Any], ...]:
    """Return the options of `parse` in a form that is equal for methods that can share a sample."""
    if reading["scope"] == "all" and "strata" not in keywords:
        reading = reading | {"scope": "stratum"}  # there is only one
    return tuple(reading.items())


# Workers


def stream(
    tasks: Iterable[tuple[Callable[..., _T], Any]], n_jobs: int | None, prefer: str | None = None
) -> Generator[_T, None, None]:
    """Call each function with its argument, and yield the results in order as they come.

    joblib's workers take over scikit-learn's settings.
    """
    if effective_n_jobs(n_jobs) == 1:
        yield from (function(argument) for function, argument in tasks)
        return
    calls = (delayed(function)(argument) for function, argument in tasks)
    try:
        parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator", batch_size=1)
    except ValueError:  # the multiprocessing backend cannot stream, so it works in rounds
        with Parallel(n_jobs=n_jobs, prefer=prefer) as parallel:
            while next_round := list(itertools.islice(calls, 4 * effective_n_jobs(n_jobs))):
                yield from parallel(next_round)
    else:
        yield from parallel(calls)
