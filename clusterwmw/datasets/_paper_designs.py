"""The paper's two families of simulation designs, with their true effects.

A design draws each cluster's two group sizes m_g and locations, and then its rows. Those are
jointly normal, with the variance σ_g² in group g, the correlation ρ_g inside group g, and the
correlation ρ12 across the groups.

A cluster's covariance matrix is never formed. Each row is its group's mean in the cluster plus a
deviation from that mean. The deviations have the eigenvalue σ_g² (1 − ρ_g). What remains is a 2 × 2
matrix for the two means, each scaled by √m_g, and only its eigenvalues can be negative.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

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

Distribution = Literal["normal", "cauchy", "discrete"]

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


def make_ignorable_clusters(*, random_state: Seed = None, **design: Any) -> ClusteredData:
    """Simulate clusters whose sizes are unrelated to their values.

    Parameters
    ----------
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.
    **design
        The parameters of `clusterwmw.simulation.IgnorableDesign`, which also gives the true
        effect: `distribution` ("normal", "cauchy" or "discrete"), the cluster counts `n1`, `n2`
        and `nc`, the sizes `binomial_trials` and `binomial_p`, `var1`, `var2`, `rho1`, `rho2`,
        `rho12`, `shift` and `indefinite`.

    Returns
    -------
    ClusteredData
        A named tuple of arrays: ``values``, ``groups`` (1 or 2) and ``clusters``.

    See Also
    --------
    make_informative_clusters : Sizes that are related to the values.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> data = cw.datasets.make_ignorable_clusters(n1=900, n2=900, shift=1, random_state=0)
    >>> round(cw.ICSRelativeEffect().fit(*data).effect_, 1)
    0.8
    """
    return IgnorableDesign(**design).sample(random_state)


def make_informative_clusters(*, random_state: Seed = None, **design: Any) -> ClusteredData:
    """Simulate clusters whose size decides their location.

    Parameters
    ----------
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.
    **design
        The parameters of `clusterwmw.simulation.InformativeDesign`, which also gives the true
        effects: the sizes `c1` and `c2`, and the rest as in `make_ignorable_clusters`.

    Returns
    -------
    ClusteredData
        A named tuple of arrays: ``values``, ``groups`` (1 or 2) and ``clusters``.

    See Also
    --------
    make_ignorable_clusters : Sizes that are unrelated to the values.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> data = cw.datasets.make_informative_clusters(n1=900, n2=900, c2=4, random_state=0)
    >>> [round(m.fit(*data).effect_, 1) for m in (cw.ICSRelativeEffect(), cw.CKHEffect())]
    [0.7, 0.5]
    """
    return InformativeDesign(**design).sample(random_state)


class _Draws(NamedTuple):
    """All that is random in some clusters. The noise is standard normal."""

    sizes: Integers  # (cluster, group): m_g
    locations: Floats  # (cluster, group)
    mean_noise: Floats  # (cluster, group)
    row_noise: Floats  # (row)
    cauchy_divisors: Floats  # (cluster); empty for the other distributions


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
        groups_held = self._groups_held()
        each = [self._draw(rng, groups_held) for rng in generators]
        draws = _Draws(*(np.concatenate(arrays) for arrays in zip(*each, strict=True)))
        # A row's cell is 2 * cluster + group, with the clusters of all data sets in one sequence.
        cells = np.repeat(np.arange(draws.sizes.size), draws.sizes.ravel())
        values = self._values(draws, cells)
        data_sets, clusters = np.divmod(cells >> 1, len(groups_held))
        groups = (cells & 1) + 1
        return ClusteredData(values, groups, clusters), data_sets

    def _groups_held(self) -> Integers:
        """Return 1 where a cluster holds a group, and else 0: (cluster, group)."""
        return np.repeat([[1, 0], [0, 1], [1, 1]], [self.n1, self.n2, self.nc], axis=0)

    def _draw(self, rng: np.random.Generator, groups_held: Integers) -> _Draws:
        """Draw the random numbers of one data set."""
        n_clusters = len(groups_held)
        sizes, locations = self._draw_cells(rng, n_clusters)
        sizes = sizes * groups_held
        mean_noise = rng.standard_normal(sizes.shape)
        row_noise = rng.standard_normal(sizes.sum())
        divisors = rng.standard_normal(n_clusters if self.distribution == "cauchy" else 0)
        return _Draws(sizes, locations, mean_noise, row_noise, divisors)

    def _draw_cells(self, rng: np.random.Generator, n: int) -> tuple[Integers, Floats]:
        """Return each group's size and location in each of `n` clusters."""
        raise NotImplementedError

    def _largest_size(self) -> int:
        """Return the most rows that a group can have in a cluster."""
        raise NotImplementedError

    def _values(self, draws: _Draws, cells: Integers) -> Floats:
        """Turn the noise into correlated values, given each row's cell: 2 * cluster + group."""
        n_rows = np.maximum(draws.sizes, 1).ravel()  # (cell)
        roots = self._covariance_roots(draws.sizes)
        means = np.einsum("ijk,ik->ij", roots, draws.mean_noise).ravel() / np.sqrt(n_rows)
        noise_means = np.bincount(cells, draws.row_noise, minlength=len(n_rows)) / n_rows
        spreads = np.sqrt([self.var1 * (1 - self.rho1), self.var2 * (1 - self.rho2)])  # (group)
        values: Floats = draws.row_noise - noise_means[cells]  # the deviations from the mean
        values *= spreads[cells & 1]
        values += means[cells]
        if self.distribution == "cauchy":
            values /= np.abs(draws.cauchy_divisors)[cells >> 1]
        locations = draws.locations + np.array([0, self.shift])
        values += locations.ravel()[cells]
        return np.round(values) if self.distribution == "discrete" else values

    def _covariance_roots(self, sizes: Integers) -> Floats:
        """Return the root of each cluster's `_covariance`, computed once for each pair of sizes."""
        base = self._largest_size() + 1
        codes, distinct = pd.factorize(sizes[:, 0] * base + sizes[:, 1])
        distinct_sizes = np.column_stack(np.divmod(distinct, base))
        return np.asarray(_matrix_roots(self._covariance(distinct_sizes))[codes])

    def _covariance(self, sizes: Integers) -> Floats:
        """Return the 2 × 2 covariance of the scaled means, for each of `sizes` (cluster, group)."""
        variances = np.array([self.var1, self.var2])
        correlations = np.array([self.rho1, self.rho2])
        scaled = sizes * variances  # m_g σ_g²
        diagonal = (sizes > 0) * (variances * (1 - correlations)) + scaled * correlations
        matrices = np.empty((len(sizes), 2, 2))
        matrices[:, [0, 1], [0, 1]] = diagonal
        matrices[:, 0, 1] = matrices[:, 1, 0] = self.rho12 * np.sqrt(scaled.prod(axis=1))
        return matrices

    def _effect(self, location1: float, location2: float) -> float:
        """Return the true effect between rows at these locations, before the shift."""
        locations = location1, location2 + self.shift
        return _true_effect(self.distribution, locations, (self.var1, self.var2))

    def _require_covariance(self) -> None:
        # A smaller cluster's matrix is part of the largest one's, so that one decides.
        largest = self._largest_size() * np.unique(self._groups_held(), axis=0)
        eigenvalues = np.linalg.eigvalsh(self._covariance(largest))
        if eigenvalues.min() < -1e-12 * (self.var1 + self.var2):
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
        sizes = 1 + rng.binomial(self.binomial_trials, self.binomial_p, (n, 2))
        return sizes, np.zeros((n, 2))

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
        """Return both groups' locations, in a cluster of size `c1` and in one of size `c2`."""
        return np.array([[-self.c2, self.c2], [self.c1, -self.c1]], dtype=np.float64)

    def _mixture_effect(self, first_weight: float) -> float:
        """Return the true effect if the clusters of size `c1` have this share of the weight."""
        weights = first_weight, 1 - first_weight
        locations = self._locations()
        return sum(
            weights[i] * weights[j] * self._effect(locations[i, 0], locations[j, 1])
            for i, j in itertools.product(range(2), repeat=2)
        )

    def _draw_cells(self, rng: np.random.Generator, n: int) -> tuple[Integers, Floats]:
        which = rng.integers(2, size=n)
        sizes = np.array([[self.c1, self.c1], [self.c2, self.c2]])
        return sizes[which], self._locations()[which]

    def _largest_size(self) -> int:
        return max(self.c1, self.c2)


def _matrix_roots(covariance: Floats) -> Floats:
    """Return the symmetric square roots, which do not depend on the signs that LAPACK gives."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    scaled = vectors * np.sqrt(np.abs(eigenvalues))[:, np.newaxis]
    return np.asarray(scaled @ vectors.transpose(0, 2, 1))


def _true_effect(
    distribution: Distribution, locations: tuple[float, float], variances: tuple[float, float]
) -> float:
    """Return P(X1 < X2) + ½ P(tie) for independent rows."""
    distance = locations[1] - locations[0]
    scales = np.sqrt(variances)
    if distribution == "normal":
        return float(ndtr(distance / math.sqrt(sum(variances))))
    if distribution == "cauchy":
        return 0.5 + math.atan(distance / scales.sum()) / math.pi
    # The edges of the rounding intervals that hold all but 1e-18 of group 2.
    half_range = math.ceil(9 * scales[1]) + 1
    edges = round(locations[1]) + np.arange(-half_range, half_range) + 0.5
    cdf1 = ndtr((edges - locations[0]) / scales[0])
    cdf2 = ndtr((edges - locations[1]) / scales[1])
    return float(np.sum(np.diff(cdf2) * (cdf1[1:] + cdf1[:-1]) / 2))
