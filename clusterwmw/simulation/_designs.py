"""The designs that a study runs on: the user's own, and the paper's hundred."""

import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, TypeAlias

from clusterwmw._data.parameters import PROBABILITY, as_generator
from clusterwmw._typing import Data, Seed
from clusterwmw.datasets._paper_designs import (
    BuiltInDesign,
    IgnorableDesign,
    InformativeDesign,
)


@dataclass(frozen=True)
class CustomDesign:
    """A simulation design that draws its data from a function of your own.

    If you know the true effect, the chance that a value from group 2 exceeds one from group 1 with
    ties counting half, give it too. `simulate` can then judge the estimates and intervals.

    Parameters
    ----------
    generator : callable
        Takes a `numpy.random.Generator` (as ``random_state``, if it has that parameter) and
        returns ``(values, groups, clusters)``. It must use no other source of randomness.
    p, p0 : float, optional
        The true effect with every cluster, and with every row, counting equally. Coverage and
        bias are reported for those that are given.

    See Also
    --------
    simulate : Runs methods on the design.
    IgnorableDesign, InformativeDesign : Ready-made designs whose true effects are known.

    Examples
    --------
    >>> import numpy as np
    >>> import clusterwmw as cw
    >>> def litters(rng):
    ...     litter = np.repeat(np.arange(30), 4)
    ...     return rng.normal(size=30)[litter] + rng.normal(size=120), litter % 2, litter
    >>> design = cw.simulation.CustomDesign(litters, p=0.5)
    >>> len(design.sample(0)[0])
    120
    """

    generator: Callable[..., tuple[Data, Data, Data]]
    p: float | None = None
    p0: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.generator) or isinstance(self.generator, type):
            raise ValueError(
                "A design must be an IgnorableDesign(), an InformativeDesign(), a CustomDesign() "
                f"or a function of a random generator; received {self.generator!r:.80}."
            )
        rule = PROBABILITY.or_none()
        rule.check("p", self.p)
        rule.check("p0", self.p0)

    def sample(self, random_state: Seed = None) -> tuple[Data, Data, Data]:
        """Draw one data set.

        Parameters
        ----------
        random_state : int, Generator or RandomState, optional
            Makes the draw repeatable.

        Returns
        -------
        tuple
            ``(values, groups, clusters)``.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> design = cw.simulation.CustomDesign(cw.datasets.make_ignorable_clusters)
        >>> values, groups, clusters = design.sample(0)
        """
        rng = as_generator(random_state)
        if self._by_keyword:
            data = self.generator(random_state=rng)
        else:
            data = self.generator(rng)
        if not isinstance(data, tuple | list) or len(data) != 3:
            raise ValueError(
                "A generator must return the tuple (values, groups, clusters); "
                f"received {type(data).__name__}."
            )
        return data[0], data[1], data[2]

    @cached_property
    def _by_keyword(self) -> bool:
        return "random_state" in inspect.signature(self.generator).parameters


Design: TypeAlias = BuiltInDesign | CustomDesign


def named_designs(designs: Any) -> dict[Any, Design]:
    """Return one design, or a list or dict of them, by name. Unnamed ones are numbered."""
    if not isinstance(designs, Mapping):
        listed = designs if isinstance(designs, list | tuple) else [designs]
        designs = dict(enumerate(listed))
    if not designs:
        raise ValueError("`design` must hold at least one design.")
    return {
        name: design if isinstance(design, Design) else CustomDesign(design)
        for name, design in designs.items()
    }


def settings_of(design: Design) -> dict[str, Any]:
    """Return a design's parameters, as columns of the result."""
    return {} if isinstance(design, CustomDesign) else asdict(design)


def paper_designs() -> list[IgnorableDesign | InformativeDesign]:
    """Return the 100 designs of Liu and Harrar's simulation tables.

    Each design says how to draw a data set. Pass the list to `simulate` to repeat their study.

    Returns
    -------
    list
        56 of `IgnorableDesign`, then 44 of `InformativeDesign`. All have
        ``indefinite="absolute"``, which those with impossible correlations need.

    See Also
    --------
    simulate : Runs methods on the designs.
    clusterwmw.paper_methods : The methods that the paper compares.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> len(cw.simulation.paper_designs())
    100
    """
    return [*_ignorable_designs(), *_informative_designs()]


# The paper's correlations inside clusters, and its numbers of clusters of each kind.
_STRONG_WITHIN = {"rho1": 0.9, "rho2": 0.9, "rho12": 0.1}
_UNEQUAL_WITHIN = {"rho1": 0.1, "rho2": 0.9, "rho12": 0.9}
_WEAK_WITHIN = {"rho1": 0.1, "rho2": 0.1, "rho12": 0.9}
_UNBALANCED = {"n1": 20, "n2": 10, "nc": 10}
_BALANCED = {"n1": 10, "n2": 10, "nc": 20}


def _ignorable_designs() -> Iterator[IgnorableDesign]:
    main_grid = itertools.product(
        ("normal", "cauchy"),
        (_UNBALANCED, _BALANCED),
        (2, 9),
        (_STRONG_WITHIN, _UNEQUAL_WITHIN, _WEAK_WITHIN),
        (1, 5),
    )
    large_variances = itertools.product(
        ["normal"], [_BALANCED], (2, 9), [_WEAK_WITHIN], (25, 50, 75, 100)
    )
    grid: list[Any] = [*main_grid, *large_variances]
    for distribution, counts, trials, correlations, var2 in grid:
        yield IgnorableDesign(
            distribution=distribution,
            binomial_trials=trials,
            var2=var2,
            indefinite="absolute",
            **counts,
            **correlations,
        )


def _informative_designs() -> Iterator[InformativeDesign]:
    sizes = [(2, 2)]
    for larger in range(3, 8):
        sizes += [(2, larger), (larger, 2)]
    grid: list[Any] = list(
        itertools.product(("normal", "cauchy"), (_WEAK_WITHIN, _STRONG_WITHIN), sizes)
    )
    for distribution, correlations, (c1, c2) in grid:
        settings = _UNBALANCED | correlations
        yield InformativeDesign(
            distribution=distribution, c1=c1, c2=c2, indefinite="absolute", **settings
        )
