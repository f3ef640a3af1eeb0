"""The package against an earlier commit of itself."""

import itertools
from functools import partial

import clusterwmw as cw
from tests.benchmarks.fits import EFFECTS
from tests.benchmarks.measure import KINDS, make_rows, peak_bytes, report, side_by_side


def against(earlier):
    for effect, n, kind in itertools.product(EFFECTS, (200, 10**4, 10**6, 10**7), KINDS):
        rows = make_rows(n, KINDS[kind])
        fits = [partial(getattr(package, effect)().fit, *rows) for package in (cw, earlier)]
        now, then = side_by_side(*fits)
        name = f"{effect}, {n:,} rows, {kind}"
        report(f"{name}: time / the earlier commit's", now / then)
        if n >= 10**6:
            now, then = map(peak_bytes, fits)
            report(f"{name}: memory / the earlier commit's", now / then)
    studies = {
        "simulate, one method": lambda package: package.simulation.simulate(
            package.simulation.IgnorableDesign(), package.ICSRelativeEffect(), random_state=0
        ),
        "every fifth design of the paper's study": lambda package: package.simulation.simulate(
            package.simulation.paper_designs()[::5],
            n_replications=250,
            random_state=0,
            progress=False,
        ),
    }
    for name, study in studies.items():
        now, then = side_by_side(partial(study, cw), partial(study, earlier), least=2)
        report(f"{name}: / the earlier commit", now / then)
