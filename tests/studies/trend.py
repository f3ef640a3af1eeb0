"""Trends and Harrell's C: misses and notes, screens without an effect, and Kendall's test."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

import clusterwmw as cw
from clusterwmw._errors import NotApplicableError
from tests.helpers import quietly
from tests.studies.censored import LARGE, percentages, verdict
from tests.studies.common import options, save
from tests.studies.designs import correlated
from tests.studies.random_designs import SIZES
from tests.studies.thin import SCREEN_COLUMNS

# Each turns standard normal values into the predictor.
PREDICTORS = {
    "continuous": lambda u: u,
    "three doses": lambda u: (np.floor(3 * special.ndtr(u)) - 1) / 3,
    "four doses": lambda u: (np.floor(4 * special.ndtr(u)) - 1.5) / 3,
    "70% zero": lambda u: np.maximum(u - special.ndtri(0.7), 0),
}
CENSORED = {"30% censored": 0.3, "60% censored": 0.6}  # continuous, for Harrell's C
VALUES = {
    "normal": lambda trend, z, u: trend + z,
    "widening": lambda trend, z, u: trend + z * np.exp(u / 2),
    "five levels": lambda trend, z, u: np.round(trend + z).clip(-2, 2),
    "yes/no": lambda trend, z, u: 1.0 * (trend + z > 0),
    "mostly zeros": lambda trend, z, u: np.maximum(trend + z - special.ndtri(0.9), 0),
}


@dataclass(frozen=True)
class Design:
    n_clusters: int
    sizes: str = "binomial"  # of SIZES, or "one huge" or "informative"
    predictor: str = "continuous"
    predictor_correlation: float = 1  # inside a cluster
    values: str = "normal"
    correlation: float = 0.4
    slope: float = 0
    weighting: str = "cluster"

    @classmethod
    def draw(cls, rng):
        choices = (
            *([6, 10, 10, 20, 20, 40, 40, 200], [*SIZES, "one huge", "informative"]),
            *([*PREDICTORS, *CENSORED], [0, 0.5, 1, 1], list(VALUES), [0.1, 0.4, 0.8]),
            *([0, 0, 0.5, 1.5, 3, 6], ["cluster", "observation", "balanced"]),
        )
        return cls(*(choice[rng.integers(len(choice))] for choice in choices))

    def __call__(self, rng, n_clusters=None):
        """Return the arguments of `TrendEffect.fit`."""
        levels = rng.standard_normal(n_clusters or self.n_clusters)
        sizes = SIZES.get(self.sizes, SIZES["binomial"])(rng, len(levels))
        if self.sizes == "informative":
            sizes[levels > 0] *= LARGE
        if self.sizes == "one huge":
            sizes[:: self.n_clusters] *= 30
        clusters = np.arange(len(sizes)).repeat(sizes)
        z = np.sqrt(self.correlation) * levels[clusters]
        z += np.sqrt(1 - self.correlation) * rng.standard_normal(len(z))
        u = correlated(rng, clusters, self.predictor_correlation)
        x = u if self.predictor in CENSORED else PREDICTORS[self.predictor](u)
        rows = {"values": VALUES[self.values](self.slope * x, z, u), "clusters": clusters}
        if self.predictor not in CENSORED:
            return rows | {"predictor": x}
        stays = rng.normal(-np.sqrt(2) * special.ndtri(CENSORED[self.predictor]), size=len(x))
        return rows | {"predictor": np.minimum(x, stays), "predictor_events": x <= stays}

    def truth(self, n_clusters):
        """Compare random pairs of rows in a population of many clusters."""
        if self.slope == 0 and (self.values, self.sizes) != ("widening", "informative"):
            return 0.5
        rng = np.random.default_rng(0)
        rows = pd.DataFrame(self(rng, n_clusters))
        units = {"cluster": ["clusters"], "balanced": ["clusters", "predictor"]}.get(self.weighting)
        w = 1 / rows.groupby(units).transform("size").to_numpy() if units else np.ones(len(rows))
        x, y = rows["predictor"].to_numpy(), rows["values"].to_numpy()
        events = np.asarray(rows.get("predictor_events", np.ones(len(x), dtype=bool)))
        a, b = rng.integers(len(x), size=(2, 40 * n_clusters))
        ordered = events[a] & ((x[a] < x[b]) | ((x[a] == x[b]) & ~events[b]))
        return 0.5 + np.average(np.sign(y[b] - y[a]), weights=w[a] * w[b] * ordered) / 2


def random_designs(n_designs, seed=0):
    rng = np.random.default_rng(seed)
    return [Design.draw(rng) for _ in range(n_designs)]


# The worst corner that a search found: tied values that mostly follow their cluster.
TIED = [
    Design(n, "10 to 29", predictor, values=values, correlation=0.8, slope=1.5)
    for n in (20, 40, 200)
    for predictor in ("continuous", "three doses")
    for values in ("mostly zeros", "yes/no")
]


def outcome(design, rows, truth):
    try:
        fit = cw.TrendEffect(weighting=design.weighting).fit(**rows)
    except NotApplicableError:
        return np.nan, np.nan, np.nan
    return verdict(fit._fitted().row(), truth)


def intervals(design, n_replications, seed=0, topic="random"):
    rng, truth = np.random.default_rng(seed), design.truth(50 * max(n_replications, 200))
    ours, kendall = [], []
    for _ in range(n_replications):
        ours.append(quietly(outcome, design, rows := design(rng), truth))
        if truth == 0.5 and design.predictor not in CENSORED:
            kendall.append(stats.kendalltau(rows["predictor"], rows["values"]).pvalue < 0.05)
    found = {"topic": topic, **asdict(design), "truth": truth, **percentages(ours)}
    return found | {"kendall_rejected": 100 * np.mean(kendall) if kendall else np.nan}


def genes(rng, n_donors, predictor, values):
    """Counts in 20 to 100 cells a donor, with means from 0.005 to 2, and no trend on average."""
    donors = np.arange(n_donors).repeat(rng.integers(20, 101, n_donors))
    x = donors % 3 if predictor == "three doses" else correlated(rng, donors, 0.3)
    by_donor = rng.standard_normal((2, n_donors, SCREEN_COLUMNS))[:, donors]
    means = np.geomspace(0.005, 2, SCREEN_COLUMNS) * np.exp(0.5 * by_donor[0])
    if values == "counts, on or off by donor":
        means *= by_donor[1] > 0
    if values == "counts, with a slope by donor":
        means *= np.exp(0.5 * by_donor[1] * x[:, np.newaxis])
    return rng.poisson(means), x, donors


SCREENS = [
    *((n, "three doses", "counts") for n in (6, 12)),
    *((n, "pseudotime", "counts") for n in (4, 8)),
    (9, "three doses", "counts, on or off by donor"),
    (6, "pseudotime", "counts, with a slope by donor"),
]


def screens(design, n_screens, seed=0):
    rng, tables, kendall = np.random.default_rng(seed), [], []
    for _ in range(n_screens):
        counts, x, donors = genes(rng, *design)
        estimator = cw.TrendEffect()
        tables.append(quietly(cw.screen, counts, x, donors, estimator=estimator, progress=False))
        kendall.append(np.nan_to_num([stats.kendalltau(x, y).pvalue for y in counts.T], nan=1))
    table = pd.concat(tables)
    return {
        "topic": "screen",
        **dict(zip(("n_clusters", "predictor", "values"), design, strict=True)),
        "weighting": "cluster",
        **percentages([verdict(row, 0.5) for row in table.to_dict("records")]),
        "screens_with_a_discovery": 100 * np.mean([t.pvalue_adjusted.min() < 0.05 for t in tables]),
        "kendall_rejected": 100 * np.mean(np.less(kendall, 0.05)),
        "kendall_screens_with_a_discovery": 100
        * np.mean(stats.false_discovery_control(kendall, axis=1).min(axis=1) < 0.05),
    }


def main():
    settings, output = options(__doc__, n_replications=2000)
    n = settings["n_replications"]
    work = [
        *(delayed(intervals)(design, n, seed) for seed, design in enumerate(random_designs(90))),
        *(delayed(screens)(design, max(n // 20, 1), seed) for seed, design in enumerate(SCREENS)),
        *(delayed(intervals)(design, n, seed, "tied") for seed, design in enumerate(TIED)),
    ]
    table = pd.DataFrame(Parallel(settings["n_jobs"])(work))
    save(table, output / "trend.csv")
    random = table[table.topic == "random"]
    by_truth = random.groupby(pd.cut(random.truth, [0, 0.5, 0.85, 1]), observed=True)
    shown = ["refused", "missed", "missed_without_note"]
    print(by_truth[shown].agg(["min", "median", "max"]).round(1).T.to_string())
    for topic in ("screen", "tied"):
        print(table[table.topic == topic].dropna(axis=1).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
