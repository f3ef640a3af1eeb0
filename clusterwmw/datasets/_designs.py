"""The paper's two families of simulation designs, with their true effects."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.parameters import (
    FINITE,
    POSITIVE,
    PROBABILITY,
    Rule,
    as_generator,
    integer,
    number,
    one_of,
)
from clusterwmw._typing import Floats, Integers, Seed
from clusterwmw.datasets._distributions import (
    Distribution,
    Noise,
    covariance_of_means,
    draw_noise,
    make_values,
    matrix_roots,
    true_effect,
)

_CORRELATION = number(lambda value: -1 <= value <= 1, "a number from -1 to 1")
_RULES: dict[str, Rule] = {
    **dict.fromkeys(("n1", "n2", "nc", "binomial_trials"), integer(0)),
    **dict.fromkeys(("c1", "c2"), integer(1)),
    **dict.fromkeys(("var1", "var2"), POSITIVE),
    **dict.fromkeys(("rho1", "rho2", "rho12"), _CORRELATION),
    "binomial_p": PROBABILITY,
    "shift": FINITE,
    "distribution": one_of("normal", "cauchy", "discrete"),
    "indefinite": one_of("raise", "absolute"),
}


class ClusteredData(NamedTuple):
    """Simulated rows, in the order of the arguments of `fit`. The groups are 1 and 2."""

    values: Floats
    groups: Integers
    clusters: Integers


@dataclass(frozen=True, kw_only=True)
class BuiltInDesign:
    """Clusters of correlated rows; a subclass says how sizes and locations are drawn."""

    distribution: Distribution = "normal"
    n1: int = 20
    n2: int = 10
    nc: int = 10
    var1: float = 1.0
    var2: float = 1.0
    rho1: float = 0.6
    rho2: float = 0.6
    rho12: float = 0.4
    shift: float = 0.0
    indefinite: Literal["raise", "absolute"] = "raise"

    def __post_init__(self) -> None:
        for field in fields(self):
            _RULES[field.name].check(field.name, getattr(self, field.name))
        if min(self.n1, self.n2) + self.nc == 0:
            raise ValueError(f"Each group needs a cluster; n1={self.n1}, n2={self.n2} and nc=0.")
        if self.indefinite == "raise":
            self._require_covariance()

    @property
    def p(self) -> float:
        """The true effect with every cluster counting equally."""
        return self._effect(0, 0)

    @property
    def p0(self) -> float:
        """The true effect with every row counting equally."""
        return self.p

    def sample(self, random_state: Seed = None) -> ClusteredData:
        """Draw one data set.

        Parameters
        ----------
        random_state : int, Generator or RandomState, optional
            Makes the draw repeatable.

        Returns
        -------
        ClusteredData
            A named tuple of arrays: ``values``, ``groups`` (1 or 2) and ``clusters``.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> data = cw.simulation.IgnorableDesign(n1=5, n2=5, nc=0).sample(0)
        >>> cw.ICSRelativeEffect().fit(*data).design_.n_clusters
        10
        """
        return self._sample_each([as_generator(random_state)])[0]

    def _sample_each(
        self, generators: Iterable[np.random.Generator]
    ) -> tuple[ClusteredData, Integers]:
        """Draw a data set from each generator. Return all the rows, and the data set of each."""
        kinds, drawn = self._kinds(), []
        for rng in generators:
            sizes, locations = self._draw_cells(rng, len(kinds))
            sizes = sizes * kinds
            drawn.append((sizes, locations, *draw_noise(rng, self.distribution, sizes)))
        sizes, locations, *noise = (np.concatenate(arrays) for arrays in zip(*drawn, strict=True))
        cells = np.repeat(np.arange(sizes.size), sizes.ravel())
        # Clusters of the same sizes share a root.
        base = self._largest_size() + 1
        shapes, distinct = pd.factorize(sizes[:, 0] * base + sizes[:, 1])
        roots = matrix_roots(self._covariance(np.column_stack(np.divmod(distinct, base))))[shapes]
        spreads = np.sqrt([self.var1 * (1 - self.rho1), self.var2 * (1 - self.rho2)])
        locations = locations + np.array([0, self.shift])
        values = make_values(
            Noise(*noise), self.distribution, cells, sizes, roots, spreads, locations
        )
        data_sets, clusters = np.divmod(cells >> 1, len(kinds))
        return ClusteredData(values, (cells & 1) + 1, clusters), data_sets

    def _draw_cells(self, rng: np.random.Generator, n: int) -> tuple[Integers, Floats]:
        """Return each group's size and location in each of `n` clusters."""
        raise NotImplementedError

    def _largest_size(self) -> int:
        raise NotImplementedError

    def _kinds(self) -> Integers:
        return np.repeat([[1, 0], [0, 1], [1, 1]], [self.n1, self.n2, self.nc], axis=0)

    def _covariance(self, sizes: Integers) -> Floats:
        return covariance_of_means(
            sizes, (self.var1, self.var2), (self.rho1, self.rho2), self.rho12
        )

    def _effect(self, location1: float, location2: float) -> float:
        locations = location1, location2 + self.shift
        return true_effect(self.distribution, locations, (self.var1, self.var2))

    def _require_covariance(self) -> None:
        # A smaller cluster's matrix is part of the largest one's, so that one decides.
        largest = self._largest_size() * np.unique(self._kinds(), axis=0)
        if np.linalg.eigvalsh(self._covariance(largest)).min() < -1e-12 * (self.var1 + self.var2):
            raise ValueError(
                f"rho1={self.rho1}, rho2={self.rho2} and rho12={self.rho12} give no covariance "
                f"matrix for clusters with {self._largest_size()} rows a group: it is not positive "
                'semi-definite. Change them, or pass indefinite="absolute" to take the absolute '
                "values of its eigenvalues, which reproduces the paper's tables."
            )


@dataclass(frozen=True, kw_only=True)
class IgnorableDesign(BuiltInDesign):
    """A simulation design in which a cluster's size is unrelated to its values.

    It draws two groups of rows that are correlated inside clusters. Pass it to `simulate` or
    `power_curve`, or draw one data set with `sample`.

    Parameters
    ----------
    distribution : {"normal", "cauchy", "discrete"}, default="normal"
        "cauchy" divides each cluster's normal vector by one ``|N(0, 1)|`` draw. "discrete" rounds
        the normal values to whole numbers.
    n1, n2, nc : int, default=20, 10, 10
        The numbers of clusters that hold group 1 only, group 2 only, and both.
    var1, var2 : float, default=1
        Each group's variance; for the Cauchy, its squared scale.
    rho1, rho2, rho12 : float, default=0.6, 0.6, 0.4
        The correlation of two rows of a cluster: both in group 1, both in group 2, one in each.
    shift : float, default=0
        Added to the location of group 2.
    indefinite : {"raise", "absolute"}, default="raise"
        What to do if the correlations are impossible together. "absolute" takes the absolute values
        of the matrix's eigenvalues, which several of `paper_designs` need. That raises the
        variances, so a `p` or `p0` other than ½ is then only nominal.
    binomial_trials : int, default=5
    binomial_p : float, default=0.3
        A cluster has 1 + Binomial(`binomial_trials`, `binomial_p`) rows of each group it holds.

    Attributes
    ----------
    p, p0 : float
        The true effect, P(X1 < X2) + ½ P(tie), with every cluster and with every row counting
        equally. Here they are equal.

    See Also
    --------
    InformativeDesign : Sizes that are related to the values.
    CustomDesign : Data from a function of your own.
    clusterwmw.datasets.make_ignorable_clusters : One such data set, in one call.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> round(cw.simulation.IgnorableDesign(shift=1).p, 2)
    0.76
    """

    binomial_trials: int = 5
    binomial_p: float = 0.3

    def _draw_cells(self, rng: np.random.Generator, n: int) -> tuple[Integers, Floats]:
        return 1 + rng.binomial(self.binomial_trials, self.binomial_p, (n, 2)), np.zeros((n, 2))

    def _largest_size(self) -> int:
        return 1 + (self.binomial_trials if self.binomial_p else 0)


@dataclass(frozen=True, kw_only=True)
class InformativeDesign(BuiltInDesign):
    """A simulation design in which a cluster's size is related to its values.

    Counting clusters equally and counting rows equally then give different true effects. With equal
    chance a cluster has `c1` rows of each group it holds, centred at −`c2` (group 1) and +`c2`
    (group 2), or `c2` rows, centred at +`c1` and −`c1`.

    Parameters
    ----------
    c1, c2 : int, default=2, 4
        The two sizes. If they are equal, size is not informative.
    distribution, n1, n2, nc, var1, var2, rho1, rho2, rho12, shift, indefinite
        As in `IgnorableDesign`.

    Attributes
    ----------
    p, p0 : float
        The true effect, P(X1 < X2) + ½ P(tie), with every cluster and with every row counting
        equally.

    See Also
    --------
    IgnorableDesign : Sizes that are unrelated to the values.
    CustomDesign : Data from a function of your own.
    clusterwmw.datasets.make_informative_clusters : One such data set, in one call.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> design = cw.simulation.InformativeDesign(c1=2, c2=7)
    >>> round(design.p, 2), round(design.p0, 2)
    (0.75, 0.4)
    """

    c1: int = 2
    c2: int = 4

    @property
    def p(self) -> float:
        """The true effect with every cluster counting equally."""
        return self._mixture_effect(0.5)

    @property
    def p0(self) -> float:
        """The true effect with every row counting equally."""
        return self._mixture_effect(self.c1 / (self.c1 + self.c2))

    def _locations(self) -> Floats:
        return np.array([[-self.c2, self.c2], [self.c1, -self.c1]], dtype=np.float64)

    def _mixture_effect(self, first_weight: float) -> float:
        weights, locations = (first_weight, 1 - first_weight), self._locations()
        return sum(
            weights[i] * weights[j] * self._effect(locations[i, 0], locations[j, 1])
            for i, j in itertools.product(range(2), repeat=2)
        )

    def _draw_cells(self, rng: np.random.Generator, n: int) -> tuple[Integers, Floats]:
        which = rng.integers(2, size=n)
        return np.array([[self.c1] * 2, [self.c2] * 2])[which], self._locations()[which]

    def _largest_size(self) -> int:
        return max(self.c1, self.c2)
