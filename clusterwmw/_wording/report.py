"""What a report is made from, and the sentences that every kind of report ends with."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from clusterwmw._data.layout import Layout, SampleDesign
from clusterwmw._wording.estimand import Estimand

MOST_LISTED = 15  # groups, pairs, cells or notes; a table serves better for more


class Setting(NamedTuple):
    """How an estimate was made. Names are those of the user's columns, and may be None."""

    outcome_name: Any = None
    cluster_name: Any = None
    weighting: str = "cluster"  # a key of `COUNTING`; empty if it has none, or is not known
    weighted: bool = False  # whether there were sample weights
    row: str = "row"  # or "pair", or "difference"
    strata_name: Any = None
    n_strata: int = 0  # those that were compared
    covariates: tuple[str, ...] = ()  # the columns that were used
    as_stored: tuple[str, str] | None = None  # by a release that kept the two phrases alone
    method: str = ""  # a key of `METHODS`, or else the name of the class
    n_draws: int = 0  # the resamples or permutations that were used
    ties: str = "some"  # "few", "many", or "some" if it takes the quartiles to tell
    alternative: str = "two-sided"  # of a test without an estimate, whose result lacks it
    margin: bool = False  # whether such a test has a null value other than zero
    horizon_chosen: str = ""  # the rule that chose it: "median", "stratum" or "last"; or empty
    n_events: int = 0  # of a trend's predictor, if that is censored

    @classmethod
    def of(cls, layout: Layout, weighting: str, outcome_name: Any, **further: Any) -> "Setting":
        """Take from a layout what it knows."""
        cluster_name = None if layout.clusters is None else layout.clusters.name
        return cls(outcome_name, cluster_name, weighting, layout.weights is not None, **further)


class Finding(NamedTuple):
    """A row of a summary, with the settings of its test. What a method lacks is NaN."""

    estimand: Estimand
    effect: float
    low: float
    high: float
    statistic: float
    df: float
    pvalue: float
    null_value: float
    neutral: float  # the value that means no difference
    alternative: str
    level: float
    note: str
    form: str = ""  # of the inference: "wald", "score" or "logit"
    adjusted: bool = False  # whether the p-value and interval allow for other findings

    @property
    def alpha(self) -> float:
        """The level of the test, without the rounding error of a subtraction."""
        return round(1 - self.level, 12)

    @property
    def rejected(self) -> bool:
        """Whether the test rejects the null value."""
        return self.pvalue < self.alpha

    @property
    def disputed(self) -> bool:
        """Whether a median's test rejects a value that ties keep inside its interval."""
        kind, groups = self.estimand[:2]
        median = groups[0].startswith("median") if kind == "as stored" else "median" in kind
        return median and self.rejected and self.low <= self.null_value <= self.high

    @property
    def numbers(self) -> tuple[float, float, float]:
        """The estimate and the ends of its interval."""
        return self.effect, self.low, self.high


def count_sentences(
    design: SampleDesign,
    groups: Mapping[Any, Mapping[str, Any]],
    n_compared_clusters: int,
    rows: str = "rows",
) -> str:
    """Count the data, given the rows of `describe`. Paired data have no `groups` to count."""
    clustered = len(design.cluster_sizes) > 0
    total = f"{design.n_rows:,} {rows}" + f" in {design.n_clusters:,} clusters" * clustered
    omitted = f", after omitting {design.n_omitted:,} with missing data" * bool(design.n_omitted)
    each = ""
    if 1 < len(groups) <= MOST_LISTED:
        counts = (
            f"{spelled_cell(name)}: {x['n_rows']:,}" + f" in {x['n_clusters']:,}" * clustered
            for name, x in groups.items()
        )
        each = f" ({'; '.join(counts)})"
    if not groups or (n_rows := sum(x["n_rows"] for x in groups.values())) == design.n_rows:
        return f"The data were {total}{each}{omitted}."
    compared = f"{n_rows:,} {rows} in {n_compared_clusters:,} clusters"
    return f"The data were {total}{omitted}. Of these, {compared} were compared{each}."


def cautions(notes: Iterable[tuple[str, str]]) -> str:
    """Write the notes of a table's rows, given with the rows' names. Each is written once."""
    named: dict[str, list[str]] = {}
    for name, note in (notes := list(notes)):
        named.setdefault(note, []).append(name)
    named.pop("", None)
    texts = []
    for note, names in list(named.items())[:MOST_LISTED]:
        some = "; ".join(names[:MOST_LISTED]) + "; and others" * (len(names) > MOST_LISTED)
        texts.append(f"Note: {note}" if len(names) == len(notes) else f"Note on {some}: {note}")
    return joined(*texts, "The table of summary() has more notes." * (len(named) > MOST_LISTED))


def spelled_cell(label: Any) -> str:
    """Write a group's label, which for crossed factors has a level of each."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def listed(items: Iterable[Any]) -> str:
    """Write "a, b and c"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def joined(*sentences: str) -> str:
    """Make a paragraph of the sentences that are not empty."""
    return " ".join(filter(None, sentences))
