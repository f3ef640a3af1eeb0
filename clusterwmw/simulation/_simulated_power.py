"""Plan a study by simulation: its power against the number of clusters."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.parameters import PROPORTION, as_seed, check, integer
from clusterwmw._published.effects import ICSRelativeEffect
from clusterwmw._typing import Seed
from clusterwmw._workflows.methods import copy_method
from clusterwmw.datasets._paper_designs import BuiltInDesign
from clusterwmw.simulation._simulate import simulate


@dataclass(frozen=True)
class StudySize:
    """The answer of `required_clusters`."""

    n_clusters: int
    power: float
    power_se: float
    design: Any
    curve: pd.DataFrame = field(repr=False, compare=False)
    method: str = ""


def power_curve(
    design: Any,
    n_clusters: Iterable[int],
    methods: Any = None,
    *,
    n_replications: int = 1000,
    random_state: Seed = None,
    n_jobs: int | None = None,
    alpha: float = 0.05,
    cache: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate power against the number of clusters.

    Power is the share of simulated studies whose test rejects. The *design* says how a study's data
    are drawn, and so how large the true effect is.

    Parameters
    ----------
    design : IgnorableDesign, InformativeDesign or callable
        A built-in design is resized, keeping the proportions of `n1`, `n2` and `nc`. A callable
        takes a number of clusters and returns a design or a generator function.
    n_clusters : iterable of int
        The total numbers of clusters to try.
    methods : estimator or function, or a list or dict of them, optional
        The analyses you plan. By default Liu and Harrar's test, ``ICSRelativeEffect()``, which can
        have far more power than ``RelativeEffect()`` with few clusters: pass the one that you will
        use.
    n_replications, random_state, n_jobs, alpha, cache, progress
        As in `simulate`.

    Returns
    -------
    pandas.DataFrame
        The table of `simulate`, led by ``n_clusters``, ``method``, ``power`` and ``power_se``.
        Unlike ``rejection_rate``, power counts a replication without a result as a miss.

    See Also
    --------
    required_clusters : Searches for the number that reaches a given power.
    plan_from_pilot : Plans from pilot data, without a design.
    clusterwmw.plot.curves : Draws the table.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> design = cw.simulation.IgnorableDesign(n1=1, n2=1, nc=0, shift=0.8)
    >>> curve = cw.simulation.power_curve(
    ...     design, [10, 40, 160], cw.RelativeEffect(), n_replications=200, random_state=0
    ... )
    >>> curve.power.is_monotonic_increasing
    True
    """
    if not isinstance(n_clusters, Iterable):
        raise ValueError(f"`n_clusters` must be a list of integers; received {n_clusters!r}.")
    totals = list(n_clusters)
    for total in totals:
        integer(3).check("n_clusters", total)
    table = simulate(
        {int(total): _resize(design, int(total)) for total in totals},
        ICSRelativeEffect() if methods is None else methods,
        n_replications=n_replications,
        random_state=random_state,
        n_jobs=n_jobs,
        alpha=alpha,
        cache=cache,
        progress=progress,
    ).rename(columns={"design": "n_clusters"})
    share_with_result = 1 - table.n_failed / n_replications
    power = table.rejection_rate.fillna(0) * share_with_result
    table.insert(2, "power", power)
    table.insert(3, "power_se", np.sqrt(power * (1 - power) / n_replications))
    return table


def required_clusters(
    design: Any,
    method: Any = None,
    *,
    power: float = 0.8,
    min_clusters: int = 6,
    max_clusters: int = 10_000,
    random_state: Seed = None,
    **options: Any,
) -> StudySize:
    """Find the smallest number of clusters whose simulated power reaches a target.

    The *design* says how a study's data are drawn. The search doubles the number of clusters and
    then bisects, so it takes power to rise with that number. Its answer reaches the target while
    one cluster fewer does not, within the simulation's random error.

    Parameters
    ----------
    design : IgnorableDesign, InformativeDesign or callable
        As in `power_curve`.
    method : estimator or function, optional
        The analysis you plan. By default ``ICSRelativeEffect()``, as in `power_curve`; pass
        ``RelativeEffect()`` if you will analyse with that.
    power : float, default=0.8
        The target.
    min_clusters, max_clusters : int, default=6, 10_000
        The range searched.
    random_state : int, Generator or RandomState, optional
        Makes the search repeatable.
    **options
        `n_replications`, `n_jobs`, `alpha`, `cache` and `progress`, as in `simulate`.

    Returns
    -------
    StudySize
        With ``n_clusters``, its ``power`` and ``power_se``, the ``design`` of that size, the
        name of the ``method``, and ``curve``: the table of `power_curve` for every size tried.

    Raises
    ------
    ValueError
        If `max_clusters` do not reach the target.

    See Also
    --------
    plan_from_pilot : Plans from pilot data, without a design.
    power_curve : The power at numbers of clusters that you choose.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> design = cw.simulation.IgnorableDesign(n1=1, n2=1, nc=0, shift=0.8)
    >>> size = cw.simulation.required_clusters(
    ...     design, cw.RelativeEffect(), n_replications=200, random_state=0
    ... )
    >>> size.method, 30 < size.n_clusters < 55
    ('RelativeEffect', True)
    """
    PROPORTION.check("power", power)
    integer(3).check("min_clusters", min_clusters)
    integer(min_clusters).check("max_clusters", max_clusters)
    check(random_state=random_state)
    method = None if method is None else copy_method(method)
    seed = None if random_state is None else as_seed(random_state)
    tried: dict[int, pd.DataFrame] = {}

    def reaches(n_clusters: int) -> bool:
        tried[n_clusters] = power_curve(design, [n_clusters], method, random_state=seed, **options)
        return bool(tried[n_clusters].power.item() >= power)

    too_few = min_clusters - 1
    enough = min_clusters
    while not reaches(enough):
        if enough == max_clusters:
            last = tried[enough].iloc[0]
            raise ValueError(
                f"With {last.method}, {enough} clusters give power {last.power:.3f}, short of "
                f"{power}. Raise `max_clusters`, or check that the design has an effect. "
                f"{last.note}".strip()
            )
        too_few = enough
        enough = min(2 * enough, max_clusters)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if reaches(middle):
            enough = middle
        else:
            too_few = middle

    found = tried[enough].iloc[0]
    return StudySize(
        n_clusters=enough,
        power=float(found.power),
        power_se=float(found.power_se),
        design=_resize(design, enough),
        curve=pd.concat([tried[n] for n in sorted(tried)], ignore_index=True),
        method=str(found.method),
    )


def _resize(design: Any, total: int) -> Any:
    """Return the design with this many clusters in all."""
    if callable(design):
        return design(total)
    if not isinstance(design, BuiltInDesign):
        raise ValueError(
            "`design` must be an IgnorableDesign, an InformativeDesign, or a function from a "
            f"number of clusters to a design; received {design!r:.80}."
        )
    # Round by the largest remainders, keeping at least one cluster of each kind in use.
    proportions = np.array([design.n1, design.n2, design.nc])
    exact = total * proportions / proportions.sum()
    counts = np.maximum(np.floor(exact), proportions > 0).astype(int)
    while counts.sum() < total:
        counts[np.argmax(exact - counts)] += 1
    while counts.sum() > total:
        counts[np.argmax(counts)] -= 1
    return replace(design, n1=int(counts[0]), n2=int(counts[1]), nc=int(counts[2]))
