"""Censored times: misses and notes, the far tail, and power beside a clustered Cox model."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import clusterwmw as cw
from clusterwmw._errors import NotApplicableError
from tests.helpers import quietly
from tests.studies.common import options, save
from tests.studies.cox import cox
from tests.studies.designs import correlated, rows_of
from tests.studies.random_designs import SIZES

CAUTION = "can miss more often"
TURN, END = 0.5, 1.5  # the times at which group 2's hazard changes, and follow-up ends
VISITS = 6  # in a unit of time, if times are discrete
LARGE = 4  # with informative sizes, half of the clusters have this many times the rows

# Clusters with group 1 only, group 2 only, and both.
LAYOUTS = [
    *[(3, 3, 0), (5, 5, 0), (10, 10, 0), (20, 20, 0), (30, 10, 0), (4, 36, 0), (36, 4, 0)],
    *[(0, 0, 10), (0, 0, 20), (0, 0, 40), (6, 6, 8), (100, 100, 0), (20, 380, 0), (0, 0, 200)],
]
# Group 2's hazard over group 1's, before and after TURN.
HAZARDS = [(1, 1), (1, 1), (0.5, 0.5), (0.25, 0.25), (0.25, 2)]


@dataclass(frozen=True)
class Design:
    layout: tuple
    sizes: str = "binomial"  # of SIZES, or "one huge" or "informative"
    correlation: float = 0.4
    hazards: tuple = (1, 1)
    failing: float = 0.5  # of group 1 by time 1, in the small clusters and the first stratum
    leaving: float = 0.3  # by time 1
    leavers: str = "rows"  # or whole "clusters", or those of "group 2" alone, or "frail rows"
    discrete: bool = False
    horizon: float | None = 1.0
    weighting: str = "cluster"
    stratified: bool = False

    @classmethod
    def draw(cls, rng):
        choices = (
            *(LAYOUTS, [*SIZES, "one huge", "informative"], [0.1, 0.4, 0.8], HAZARDS),
            *([0.05, 0.2, 0.5, 0.85], [0.1, 0.3, 0.6], ["rows", "clusters", "group 2"]),
            *([False, False, True], [1.0, 1.0, None], ["cluster", "observation", "balanced"]),
        )
        design = cls(*(choice[rng.integers(len(choice))] for choice in choices))
        # Two strata of the same layout have the same weight, so the truth is their mean.
        halves = not any(n % 2 for n in design.layout) and design.sizes != "one huge"
        return replace(design, stratified=bool(rng.random() < 0.2) and halves)

    def __call__(self, rng):
        """Return the arguments of `SurvivalEffect.fit`."""
        held = np.repeat([[1, 0], [0, 1], [1, 1]], self.layout, axis=0)
        sizes = held * SIZES.get(self.sizes, SIZES["binomial"])(rng, held.shape)
        large = (rng.random(len(held)) < 0.5) & (self.sizes == "informative")
        sizes[large] *= LARGE
        if self.sizes == "one huge":
            sizes[-1] *= 30
        groups, clusters = rows_of(sizes)
        strata = clusters % 2 * self.stratified
        frailty = correlated(rng, clusters, self.correlation)
        spent = -special.log_ndtr(frailty) / self.rate(large[clusters], strata)
        early, late = np.array([(1, 1), self.hazards])[groups].T
        times = np.minimum(spent / early, TURN) + np.maximum(spent - TURN * early, 0) / late
        urge = correlated(rng, clusters, float(self.leavers == "clusters"))
        if self.leavers == "frail rows":
            urge = np.where(groups, (urge + frailty) / np.sqrt(2), urge)
        stays = special.log_ndtr(urge) / np.log1p(-self.leaving)
        stays = np.where((groups == 0) & (self.leavers == "group 2"), END, stays.clip(max=END))
        if self.discrete:
            times, stays = (np.ceil(VISITS * t) / VISITS for t in (times, stays))
        rows = {"values": np.minimum(times, stays), "groups": groups, "clusters": clusters}
        return rows | {"events": times <= stays} | ({"strata": strata} if self.stratified else {})

    def rate(self, large, stratum):
        """Large clusters fail twice as fast, and the second stratum half as fast."""
        return -np.log1p(-self.failing) * (1 + large) / (1 + stratum)

    @cached_property
    def truths(self):
        """Return horizons, and each kind's true value at them, from the exact curves."""
        times = np.linspace(0, END, 1 + round(END * (VISITS if self.discrete else 20_000)))
        early, late = self.hazards
        spent = np.array([times, early * times.clip(max=TURN) + late * (times - TURN).clip(0)])
        large = LARGE / (1 + LARGE) if self.weighting == "observation" else 0.5
        large *= self.sizes == "informative"
        leads = []
        for stratum in range(1 + self.stratified):
            of_small, of_large = (np.exp(-self.rate(size, stratum) * spent) for size in (0, 1))
            first, second = (1 - large) * of_small + large * of_large
            leads.append(first[:-1] * second[1:] - second[:-1] * first[1:])
        # An event at the horizon itself ties with those that pass it.
        rank = 0.5 + np.r_[0, 0, np.mean(leads, axis=0)[:-1]].cumsum() / 2
        return times, {"rank": rank, "mean": np.r_[0, (second - first)[:-1]].cumsum() * times[1]}

    def truth(self, kind, horizon):
        return np.interp(horizon, self.truths[0], self.truths[1][kind])


def random_designs(n_designs, seed=0):
    """The rule of the note on restricted means was chosen on the designs of seed 1."""
    rng = np.random.default_rng(seed)
    return [Design.draw(rng) for _ in range(n_designs)]


def power_designs():
    """The hazard ratio shrinks as the clusters grow in number, so that power stays below 1."""
    for n in (10, 20, 40, 200):
        for layout, strength in (((n // 2, n // 2, 0), 5), ((0, 0, n), 2.5)):
            ratio = round(np.exp(-strength / np.sqrt(n)), 2).item()
            curves = {
                "equal": (1, 1),
                "proportional": (ratio, ratio),
                "crossing": (round(ratio**3, 3), round(ratio**-0.5, 2)),
            } | ({"late": (1, round(ratio**2, 2))} if n == 40 else {})
            for name, hazards in curves.items():
                yield f"power, {name}", Design(layout, hazards=hazards, horizon=None)


UGLY = [
    Design((3, 3, 0), "10 to 29", 0.8),
    Design((36, 4, 0), failing=0.2),
    Design((0, 0, 10), "lognormal", 0.8, failing=0.2, leaving=0.6, horizon=None),
    Design((10, 10, 0), "one huge", leaving=0.6, leavers="clusters", weighting="observation"),
    Design((20, 380, 0), "one", failing=0.2, leavers="group 2", discrete=True),
]
MISUSED = [
    Design((20, 20, 0), leaving=0.6, leavers="group 2"),
    Design((100, 100, 0), leaving=0.6, leavers="group 2"),
    Design((100, 100, 0), leaving=0.6, leavers="frail rows"),
    Design((100, 100, 0), hazards=(0.5, 0.5), failing=0.2, leaving=0.6),
]


def outcome(design, method, rows):
    """Return the p-value, whether the interval misses, and whether a note says that it may."""
    times, groups, clusters = rows["values"], rows["groups"], rows["clusters"]
    if method == "cox":
        return cox(times, rows["events"], groups, clusters)[1], np.nan, np.nan
    if method == "times as values":
        return cw.RelativeEffect().fit(times, groups, clusters).pvalue_, np.nan, np.nan
    fit = cw.SurvivalEffect(kind=method, horizon=design.horizon, weighting=design.weighting)
    try:
        row = fit.fit(**rows)._fitted().row()  # `summary`, without the cost of a table
    except NotApplicableError:
        return np.nan, np.nan, np.nan
    return verdict(row, design.truth(method, fit.horizon_))


def verdict(row, truth):
    if np.isnan(row["ci_low"]):
        return np.nan, np.nan, np.nan
    return row["pvalue"], not row["ci_low"] <= truth <= row["ci_high"], CAUTION in row["note"]


def percentages(outcomes):
    """Misses and notes are shares of the fits with a result, and rejections of all samples."""
    pvalues, missed, noted = np.array(outcomes, dtype=float).T
    given = pd.DataFrame(
        {"missed": missed, "noted": noted, "missed_without_note": missed * (1 - noted)}
    )
    return {
        "samples": len(pvalues),
        "refused": 100 * np.isnan(pvalues).mean(),
        **100 * given.mean(),
        "rejected": 100 * np.mean(pvalues < 0.05),
        "per_thousand_below_0.001": 1000 * np.mean(pvalues < 0.001),
        "per_thousand_without_note": 1000 * np.mean((pvalues < 0.001) & (noted != 1)),
    }


def replicate(design, methods, n_replications, seed=0):
    """Return each method's outcomes (sample, 3), on the same samples."""
    rng = np.random.default_rng(seed)
    samples = (design(rng) for _ in range(n_replications))
    found = [[quietly(outcome, design, method, rows) for method in methods] for rows in samples]
    return dict(zip(methods, np.array(found, dtype=float).swapaxes(0, 1), strict=True))


def list_cases():
    """Return each topic and design, with its methods and its multiple of the replications."""
    kinds = ("rank", "mean")
    return [
        *(("random", d, kinds[: 2 - d.stratified], 1) for d in random_designs(70)),
        *((topic, design, (*kinds, "cox"), 1) for topic, design in power_designs()),
        *(("far tail", design, (*kinds, "cox"), 5) for design in UGLY),
        *(("misuse", design, ("rank", "times as values"), 1) for design in MISUSED),
    ]


def main():
    settings, output = options(__doc__, n_replications=2000)
    cases, rows, limits = list_cases(), [], {}
    work = (
        delayed(replicate)(design, methods, times * settings["n_replications"], seed)
        for seed, (_, design, methods, times) in enumerate(cases)
    )
    for (topic, design, *_), found in zip(cases, Parallel(settings["n_jobs"])(work), strict=True):
        for method, outcomes in found.items():
            rows.append({"topic": topic, **asdict(design), "method": method})
            rows[-1] |= percentages(outcomes)
            if topic.startswith("power"):  # at the limit that rejects 5% of the equal curves
                pvalues, key = np.nan_to_num(outcomes[:, 0], nan=1), (design.layout, method)
                limit = limits.setdefault(key, np.quantile(pvalues, 0.05))
                rows[-1]["rejected_at_equal_size"] = 100 * np.mean(pvalues < limit)
    table = pd.DataFrame(rows)
    save(table, output / "censored.csv")
    random = table[table.topic == "random"].groupby("method")
    shown = ["refused", "missed", "noted", "missed_without_note"]
    print(random[shown].agg(["min", "median", "max"]).round(1).T.to_string())
    others = table[table.topic != "random"].set_index(["topic", "layout", "hazards", "method"])
    print(others.loc[:, "refused":].round(1).to_string())


if __name__ == "__main__":
    main()
