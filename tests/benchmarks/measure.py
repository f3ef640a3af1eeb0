"""Timing, memory and data for the benchmarks."""

import time
import tracemalloc

import numpy as np


def side_by_side(*functions, seconds=3.0, least=3):
    """Return each function's best time. They take turns, so that noise falls on all alike."""
    best, rounds, deadline = np.full(len(functions), np.inf), 0, time.perf_counter() + seconds
    while rounds < least or time.perf_counter() < deadline:
        for i, function in enumerate(functions):
            started = time.perf_counter()
            function()
            best[i] = min(best[i], time.perf_counter() - started)
        rounds += 1
    return best


def peak_bytes(function):
    """Return the most memory that a call holds beyond what was there before it."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def make_rows(n_rows, tied=False):
    """Rows in cluster order, about ten a cluster, most clusters holding both groups."""
    rng = np.random.default_rng(0)
    clusters = np.sort(rng.integers(n_rows // 10, size=n_rows))
    values = rng.normal(size=n_rows) + rng.normal(size=n_rows // 10)[clusters]
    return np.round(values) if tied else values, rng.integers(2, size=n_rows), clusters
