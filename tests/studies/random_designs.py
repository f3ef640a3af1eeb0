"""Random designs with known effects: a layout, sizes, correlations and a kind of values."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

import clusterwmw as cw
from tests.studies.designs import rows_of

# Clusters with group 1 only, group 2 only, and both.
LAYOUTS = [
    *[(4, 4, 0), (5, 5, 0), (10, 10, 0), (15, 5, 0), (20, 20, 0), (30, 10, 0)],
    *[(4, 4, 4), (10, 10, 10), (20, 10, 10), (0, 0, 8), (0, 0, 15), (0, 0, 27)],
    *[(1, 0, 20), (0, 1, 12), (1, 1, 40), (10, 10, 1)],
]
SIZES = {
    "one": lambda rng, shape: np.ones(shape, dtype=int),
    "binomial": lambda rng, shape: 1 + rng.binomial(5, 0.3, shape),
    "10 to 29": lambda rng, shape: rng.integers(10, 30, shape),
    "lognormal": lambda rng, shape: np.ceil(rng.lognormal(1, 1, shape).clip(max=60)).astype(int),
}
# Each turns standard normal values into group 2's, given a shift and whether a row is in it.
VALUES = {
    "normal": lambda z, shift, second: z + shift * second,
    "wide": lambda z, shift, second: z + (2 * z + shift) * second,
    "Gumbel": lambda z, shift, second: -np.log(-special.log_ndtr(z)) + shift * second,
    "Cauchy": lambda z, shift, second: np.tan(np.pi * (special.ndtr(z) - 0.5)) + shift * second,
    "five levels": lambda z, shift, second: np.round(z + shift * (second - 0.5)).clip(-2, 2),
    "69% zeros": lambda z, shift, second: np.maximum(z + shift * second - 0.5, 0),
    "yes/no": lambda z, shift, second: 1.0 * (z + shift * (second - 0.5) > 0),
}


@functools.cache
def shift_for(values, effect):
    """Solve for the shift on a fine grid of quantiles, which is exact to 1e-5."""
    z = special.ndtri((np.arange(200_000) + 0.5) / 200_000)

    def excess(shift):
        first, second = (VALUES[values](z, shift, group) for group in (0, 1))
        below = first.searchsorted(second) + first.searchsorted(second, side="right")
        return below.mean() / 2 / len(z) - effect

    return 0.0 if effect == 0.5 else optimize.brentq(excess, 0, 50, xtol=1e-6)


@dataclass(frozen=True)
class RandomDesign:
    layout: tuple
    sizes: str
    correlation: float
    shared: float  # the part of it that is common to a cluster's two groups
    values: str
    effect: float
    weighting: str

    @classmethod
    def draw(cls, rng):
        choices = (
            *(LAYOUTS, list(SIZES), [0.1, 0.6, 0.9], [0, 0.67, 0.9], list(VALUES)),
            *([0.5, 0.65, 0.8, 0.9, 0.95], ["cluster"] * 3 + ["observation"]),
        )
        return cls(*(choice[rng.integers(len(choice))] for choice in choices))

    def rows(self, rng):
        held = np.repeat([[1, 0], [0, 1], [1, 1]], self.layout, axis=0)
        return rows_of(held * SIZES[self.sizes](rng, held.shape))

    def noise(self, rng, groups, clusters, size=()):
        common, own = (rng.standard_normal((sum(self.layout), n, *size)) for n in (1, 2))
        levels = np.sqrt(self.shared) * common + np.sqrt(1 - self.shared) * own
        z = np.sqrt(self.correlation) * levels[clusters, groups]
        return z + np.sqrt(1 - self.correlation) * rng.standard_normal(z.shape)

    def __call__(self, rng):
        groups, clusters = self.rows(rng)
        z, shift = self.noise(rng, groups, clusters), shift_for(self.values, self.effect)
        return VALUES[self.values](z, shift, groups), groups, clusters

    def methods(self):
        by_cluster = self.weighting == "cluster"
        methods = {
            "moderated": cw.RelativeEffect(weighting=self.weighting),
            "published": cw.ICSRelativeEffect() if by_cluster else cw.CKHEffect(),
        }
        if by_cluster:
            methods["score"] = cw.ICSRelativeEffect(variance_method="leverage", inference="score")
        elif self.effect in (0.65, 0.8):  # this has the same variance, but shows only its power
            methods["score"] = cw.PairwiseEffects(inference="score", weighting=self.weighting)
        return methods


def random_designs(n_designs, seed=0):
    rng = np.random.default_rng(seed)
    return [RandomDesign.draw(rng) for _ in range(n_designs)]
