"""Run tasks on joblib workers, which take over scikit-learn's settings."""

import itertools
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

T = TypeVar("T")


def stream(
    tasks: Iterable[tuple[Callable[..., T], Any]], n_jobs: int | None, prefer: str | None = None
) -> Generator[T, None, None]:
    """Call each function with its argument, and yield the results in order as they come."""
    if effective_n_jobs(n_jobs) == 1:
        yield from (function(argument) for function, argument in tasks)
        return
    calls = (delayed(function)(argument) for function, argument in tasks)
    try:
        parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator", batch_size=1)
    except ValueError:  # the multiprocessing backend cannot stream, so it works in rounds
        with Parallel(n_jobs=n_jobs, prefer=prefer) as parallel:
            while batch := list(itertools.islice(calls, 4 * effective_n_jobs(n_jobs))):
                yield from parallel(batch)
    else:
        yield from parallel(calls)
