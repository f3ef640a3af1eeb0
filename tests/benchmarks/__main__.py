"""Measure speed and memory against SciPy and NumPy. Run with `python -m tests.benchmarks`."""

import argparse
import platform

import numpy as np
import pandas as pd
import scipy
from threadpoolctl import threadpool_limits

from tests.benchmarks import by_row, extended, fits, growth, loops, screens
from tests.benchmarks.commits import against
from tests.benchmarks.measure import import_commit

if __name__ == "__main__":
    usual = fits.sizes, fits.methods, fits.shapes, fits.covariates, fits.shifts
    usual += by_row.censored, by_row.trends
    usual += loops.resampling, extended.precision
    usual += screens.dense, screens.reference, screens.mean_shifts, screens.sharing, screens.scaling
    on_request = screens.single_cell, growth.tenfold, loops.per_user_auc, fits.profile
    parts = {part.__name__: part for part in (*usual, *on_request)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=parts, default=[f.__name__ for f in usual])
    parser.add_argument("--against", metavar="COMMIT", help="also compare with an earlier commit")
    options = parser.parse_args()
    versions = (f"{package.__name__} {package.__version__}" for package in (np, scipy, pd))
    print(f"Python {platform.python_version()}", *versions, sep=", ")
    with threadpool_limits(1):
        for name in options.only:
            parts[name]()
        if options.against:
            against(import_commit(options.against))
