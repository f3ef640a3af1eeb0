"""The power that a study achieves when `plan_from_pilot` has chosen its size, and its range."""

import itertools
import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats
from sklearn.base import clone

import clusterwmw as cw
from tests.helpers import quietly
from tests.studies.common import options, rates, save

SHIFTS = (-0.5, 0.2, 0.45, 0.8, 1.1)
PILOTS = (30, 300)  # clusters, for the range at the shift of 0.2
COLUMNS = 50  # replications that share a layout
GRID = np.linspace(-6, 6, 601)
HABITS = stats.gamma.ppf(special.ndtr(GRID), 2) / 2  # a cluster's multiplier, with mean 1


def counts(level, noise, shift):
    mean, uniform = np.interp(level, GRID, HABITS) * np.exp(shift), special.ndtr(noise)
    found, chance = np.zeros(noise.shape), np.exp(-mean)
    while (above := (uniform := uniform - chance) > 1e-12).any():
        found += above
        chance = chance * mean / found.max()
    return found


def normal(level, noise, shift):
    return np.sqrt(0.5) * (level + noise) + shift


def buys(level, noise, shift, rate):
    return 1.0 * (special.ndtr(noise) < rate * np.interp(level, GRID, HABITS) * np.exp(shift))


def spends(level, noise, shift):
    return buys(level, noise, shift, 0.1) * np.exp(2 * np.sin(1e4 * noise))


# Of a cluster's and a row's standard normal score. Most are not the model that plans assume.
OUTCOMES = {
    "normal": normal,
    "skewed, shifted": lambda u, z, shift: np.exp(normal(u, z, 0)) + shift,
    "five levels": lambda u, z, shift: np.digitize(
        u + special.logit(special.ndtr(z)) + 2 * shift, [-1.5, 0, 1.5, 3]
    ),
    "counts": counts,
    "yes/no, 40%": lambda u, z, shift: 1.0 * (normal(u, z, shift) > 0.25),
    "yes/no, 3%": lambda u, z, shift: buys(u, z, 1.5 * shift, 0.03),
    "90% zeros": spends,
    # These two are for means alone. Ranks cannot tell the first from "normal".
    "skewed, scaled": lambda u, z, shift: np.exp(normal(u, z, shift)),
    "90% zeros, scaled": lambda u, z, shift: spends(u, z, 0) * np.exp(shift),
}


@dataclass(frozen=True)
class Kind:
    """An estimator and a layout. One cluster in `every` is treated; with `both`, rows are."""

    estimator: object
    most: int = 6  # rows in a cluster, or with `both` in each of its groups
    every: int = 2
    both: bool = False
    extra: str = ""
    pilot_shift: float = 0.0
    power: float = 0.8
    alpha: float = 0.05

    def draw(self, rng, outcome, n, shift, n_columns=1):
        sizes = 1 + rng.binomial(self.most - 1, 0.3, n)
        clusters = np.arange(n).repeat(sizes * (1 + self.both))
        groups = (np.arange(len(clusters)) if self.both else clusters) % self.every == 0
        before, pairs = rng.normal(size=n), np.arange(n) // 2
        known, keywords = {
            "": (None, {}),
            "covariate": (before, {"covariates": before}),
            "strata": (1.22 * (pairs % 3 - 1), {"strata": pairs % 3}),
            "matched": (before[pairs], {"strata": pairs}),
            "weights": (None, {"sample_weight": rng.uniform(0.2, 2, n)}),
            "informative": (sizes - 2.5, {}),
        }[self.extra]
        level = rng.normal(size=(n, n_columns))
        level = level if known is None else 0.6 * level + 0.8 * known[:, None]
        noise = rng.normal(size=(len(clusters), n_columns))
        values = OUTCOMES[outcome](level[clusters], noise, shift * groups[:, None])
        return values, groups, clusters, {name: x[clusters] for name, x in keywords.items()}

    def fit(self, values, groups, clusters, keywords):
        fit = clone(self.estimator).fit
        if isinstance(self.estimator, cw.PairedEffect):
            return quietly(fit, values[1::2, 0], values[::2, 0], clusters[::2])
        return quietly(fit, values[:, 0], groups, clusters, **keywords)

    def pvalues(self, values, groups, clusters, keywords):
        if isinstance(self.estimator, cw.PairedEffect):
            return [self.fit(x[:, None], groups, clusters, {}).pvalue_ for x in values.T]
        median = getattr(self.estimator, "kind", "") == "median"  # its test is that of the effect
        estimator = cw.RelativeEffect() if median else self.estimator
        return quietly(cw.screen, values, groups, clusters, estimator=estimator, **keywords).pvalue

    def plan(self, fit, effect):
        """Return the plan and "", or None and the reason for refusing."""
        settings = {"effect": effect, "power": self.power, "alpha": self.alpha}
        try:
            return quietly(cw.simulation.plan_from_pilot, fit, **settings), ""
        except ValueError as error:
            return None, re.sub(r"-?\d[\d,.]*", "#", str(error))[:50]


KINDS = {
    "single rows": Kind(cw.RelativeEffect(), most=1),
    "clusters": Kind(cw.RelativeEffect()),
    "informative sizes": Kind(cw.RelativeEffect(), extra="informative"),
    "large clusters, by row": Kind(cw.RelativeEffect(weighting="observation"), most=40),
    "one in four treated": Kind(cw.RelativeEffect(), every=4),
    "a pilot with an effect": Kind(cw.RelativeEffect(), pilot_shift=0.6),
    "one-sided, 90% at 1%": Kind(cw.RelativeEffect(alternative="greater"), power=0.9, alpha=0.01),
    "both groups in a cluster": Kind(cw.RelativeEffect(weighting="balanced"), both=True),
    "a covariate": Kind(cw.RelativeEffect(), extra="covariate"),
    "three strata": Kind(cw.RelativeEffect(), extra="strata"),
    "matched clusters": Kind(cw.RelativeEffect(), extra="matched"),
    "weights": Kind(cw.RelativeEffect(), extra="weights"),
    "inside clusters": Kind(cw.RelativeEffect(pairs="within"), both=True),
    "paired sign": Kind(cw.PairedEffect(), most=1, both=True),
    "paired sign, in clusters": Kind(cw.PairedEffect(), both=True),
    "paired rank, in clusters": Kind(cw.PairedEffect(kind="rank"), both=True),
    "median shift": Kind(cw.LocationShift()),
    "mean shift": Kind(cw.LocationShift(kind="mean")),
    "mean shift, one in four": Kind(cw.LocationShift(kind="mean"), most=1, every=4),
    "mean shift, both groups": Kind(cw.LocationShift(kind="mean"), both=True),
    "ICSRelativeEffect": Kind(cw.ICSRelativeEffect()),
    "CKHEffect, logit": Kind(cw.CKHEffect(inference="logit"), both=True),
    "BrunnerMunzel, score": Kind(cw.BrunnerMunzel(inference="score"), most=1),
    "HoffmanWCR": Kind(cw.HoffmanWCR(n_resamples=1000, random_state=0)),
}
CASES = [x for x in itertools.product(KINDS, OUTCOMES) if "mean" in x[0] or "scaled" not in x[1]]


def true_effects(kind, outcome, n):
    """Estimate each from a large sample, less the error that the same sample has without it."""
    if isinstance(kind.estimator, cw.HoffmanWCR):
        kind = KINDS["ICSRelativeEffect"]  # the same effect, without resampling
    draws = (kind.draw(np.random.default_rng(1), outcome, n, x) for x in (0, *SHIFTS))
    unmoved, *moved = (kind.fit(*draw).effect_ for draw in draws)
    return kind.estimator.null_value + np.array(moved) - unmoved


def achieved(kind, outcome, shift, n, n_replications, rng):
    width = 5 if kind.extra in ("covariate", "informative") else COLUMNS  # their layouts matter
    draws = (kind.draw(rng, outcome, n, shift, width) for _ in range(n_replications // width))
    return np.mean([np.less(kind.pvalues(*draw), kind.alpha) for draw in draws])


def ranges(kind, outcome, effect, needed, n_pilots, rng):
    """How often small pilots give a plan, and how often its range then holds the need."""
    found = {}
    for n in PILOTS:
        fits = (kind.fit(*kind.draw(rng, outcome, n, kind.pilot_shift)) for _ in range(n_pilots))
        ends = [plan.interval for fit in fits if (plan := kind.plan(fit, effect)[0])]
        found[f"plans_from_{n}"] = len(ends)
        found[f"held_from_{n}"] = sum(low <= needed <= high for low, high in ends)
    return found


def study(name, outcome, n_replications):
    kind, rng, rows = KINDS[name], np.random.default_rng(0), []
    large = int(40 * n_replications / (0.7 + 0.3 * kind.most) ** 0.5) + 200
    pilots = [kind.fit(*kind.draw(rng, outcome, large, kind.pilot_shift)) for _ in range(3)]
    rare = "3%" in outcome or "zeros" in outcome
    effects = true_effects(kind, outcome, large * kind.every * (6 if rare else 2))
    for shift, effect in zip(SHIFTS, effects, strict=True):
        # Even a large pilot errs with heavy tails, so the middle one of three plans is tried.
        plans = [kind.plan(pilot, effect) for pilot in pilots]
        plan, reason = sorted(plans, key=lambda x: x[0].n_clusters if x[0] else np.inf)[1]
        row = {"kind": name, "outcome": outcome, "shift": shift, "effect": effect}
        rows.append(row | {"refusal": reason, "target": kind.power})
        if plan is None or n_replications < COLUMNS:
            continue
        power = achieved(kind, outcome, shift, plan.n_clusters, n_replications, rng)
        rows[-1] |= {"n_clusters": plan.n_clusters, "claimed": plan.power, "power": power}
        if shift == 0.2:
            sides = 2 if kind.estimator.alternative == "two-sided" else 1
            wanted, got = special.ndtri([kind.power, power]) - special.ndtri(kind.alpha / sides)
            needed = plan.n_clusters * (wanted / got) ** 2
            rows[-1] |= ranges(kind, outcome, effect, needed, n_replications // 10, rng)
    return rows


def long_tail(sigma, buyers, n, rng):
    """Plan for 2% more of a lognormal amount, whose need is known, from one pilot of `n` users."""
    mean = buyers * np.exp(sigma**2 / 2)
    variance = buyers * np.exp(2 * sigma**2) - mean**2
    needed = 2 * (1 + 1.02) * variance * (special.ndtri([0.975, 0.8]).sum() / (0.02 * mean)) ** 2
    kind, users = KINDS["mean shift"], np.arange(n)
    spent = rng.lognormal(0, sigma, (n, 1)) * (rng.random((n, 1)) < buyers)
    plan, _ = kind.plan(kind.fit(spent, users % 2, users, {}), 0.02 * mean)
    held = plan is not None and plan.interval.low <= needed <= plan.interval.high
    cautioned = plan is not None and "about the tail" in plan.note
    return {"planned": plan is not None, "held": held, "cautioned": cautioned}


def long_tails(n_pilots):
    cases = itertools.product((1.5, 2), (1, 0.1), (200, 2000, 20_000))
    found = {x: rates(partial(long_tail, *x), n_pilots, seed) for seed, x in enumerate(cases)}
    return pd.DataFrame(found).T.rename_axis(["sigma", "buyers", "n"]).reset_index()


def main():
    settings, output = options(__doc__, n_replications=2000)
    work = (delayed(study)(*case, settings["n_replications"]) for case in CASES)
    table = pd.DataFrame(itertools.chain(*Parallel(settings["n_jobs"])(work)))
    save(table, output / "pilot.csv")
    save(long_tails(settings["n_replications"] // 2), output / "pilot_tails.csv")
    if "power" in table:
        error = 100 * (table.power - table.target)
        print(error.groupby(table.kind, sort=False).describe().round(1))


if __name__ == "__main__":
    main()
