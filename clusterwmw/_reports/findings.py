"""What a report is made from, and the sentences that every report ends with."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from clusterwmw._data.layout import Layout, SampleDesign, sample_design
from clusterwmw._inference.scales import LOG_RATIO, rescale
from clusterwmw._reports.describe import Description
from clusterwmw._reports.words import UNSAID, Method, Quantity
from clusterwmw._typing import Alternative, ReportedScale

Style = Literal["paper", "plain"]

MOST_LISTED = 15  # groups, pairs, cells or notes; a table serves better for more
COUNTING = {
    "cluster": "every {cluster} {counts} equally",
    "observation": "every {row} {counts} equally",
    "balanced": "every {cluster} {counts} equally in each group that it holds",
    "split cluster": "every {cluster} {counts} equally, half for each group if it holds both",
}
_COMMON = 0.25  # the share of a value that makes ties many


class Setting(NamedTuple):
    """The data of a single fit, and how it was made. Names are the user's, and may be None."""

    design: SampleDesign
    description: Description  # the rows of `sample_design`
    n_compared: int  # clusters
    outcome_name: Any = None
    cluster_name: Any = None
    counting: str = ""  # what counts equally, as in `COUNTING`; empty if that cannot be said
    weighted: bool = False  # whether there were sample weights
    method: Method = UNSAID
    row: str = "row"  # or "pair", or "difference"
    group_prefix: str = ""  # for labels that would pass for counts
    strata_name: Any = None
    n_strata: int = 0  # those that were compared
    covariates: tuple[str, ...] = ()  # the columns that were used
    ties: str = "some"  # "few", "many", or "some" if it takes the quartiles to tell

    @classmethod
    def of(cls, layout: Layout, description: Description, **fields: Any) -> "Setting":
        """Take from a layout what it knows. The `fields` add to that, or replace it."""
        design = sample_design(layout)
        known: dict[str, Any] = {
            "n_compared": design.n_clusters,
            "cluster_name": None if layout.clusters is None else layout.clusters.name,
            "weighted": layout.weights is not None,
            "strata_name": None if layout.strata is None else layout.strata.name,
        }
        return cls(design, description, **(known | fields))

    @property
    def many_ties(self) -> bool:
        """Whether so many values are tied that "60% of the time" would mislead."""
        if self.ties == "some":
            return any(map(_has_common_value, self.description.values()))
        return self.ties == "many"

    @property
    def plain_row(self) -> str:
        """What a plain report calls a row."""
        return "observation" if self.row == "row" else self.row


class Finding(NamedTuple):
    """A row of a summary, with the settings of its test. What a method lacks is NaN."""

    quantity: Quantity
    effect: float
    low: float
    high: float
    statistic: float
    df: float
    pvalue: float
    null_value: float
    alternative: Alternative
    level: float  # of confidence
    note: str
    form: str  # of the inference, such as "Wald"
    details: Mapping[str, Any]  # which the estimand keeps for its own writers
    scale_asked: ReportedScale = "probability"  # by the user; the numbers are not yet on it
    adjusted: bool = False  # whether the p-value and interval allow for other findings

    @property
    def numbers(self) -> tuple[float, float, float]:
        """The estimate and the ends of its interval."""
        return self.effect, self.low, self.high

    @property
    def neutral(self) -> float:
        """The value that means no difference."""
        return rescale(self.quantity.words.scale.neutral, self.quantity.reported_scale)

    @property
    def is_ratio(self) -> bool:
        """Whether the estimate is a ratio, which a report also gives as a lift."""
        return self.quantity.words.scale is LOG_RATIO

    @property
    def unit(self) -> str:
        """The word that follows a length of time, after a space; empty for other numbers."""
        return f" {self.quantity.time_unit}".rstrip()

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
        inside = self.low <= self.null_value <= self.high
        return bool(self.quantity.words.tied) and self.rejected and inside

    def on_scale(self, scale: ReportedScale) -> "Finding":
        """Convert a probability to Cliff's delta or the win odds."""
        return self._replace(
            quantity=self.quantity._replace(reported_scale=scale),
            effect=rescale(self.effect, scale),
            low=rescale(self.low, scale),
            high=rescale(self.high, scale),
            null_value=rescale(self.null_value, scale),
        )

    def as_asked(self) -> "Finding":
        """Convert it to the scale that the user asked for."""
        return self.on_scale(self.scale_asked)


def count_sentences(setting: Setting, style: Style) -> str:
    """Count the rows and the clusters: in all, those that were compared, and by group."""
    design = setting.design
    rows = f"{setting.plain_row if style == 'plain' else setting.row}s"
    clustered = len(design.cluster_sizes) > 0
    groups = {} if setting.row == "pair" else setting.description  # a pair is in both

    total = f"{design.n_rows:,} {rows}"
    if clustered:
        total += f" in {design.n_clusters:,} clusters"
    omitted = ""
    if design.n_omitted:
        omitted = f", after omitting {design.n_omitted:,} with missing data"
    by_group = ""
    if 1 < len(groups) <= MOST_LISTED:
        counts = []
        for label, group in groups.items():
            prefix = setting.group_prefix
            name = f"{prefix}{label}" if prefix else spelled_cell(label)
            count = f"{name}: {group['n_rows']:,}"
            counts.append(f"{count} in {group['n_clusters']:,}" if clustered else count)
        by_group = f" ({'; '.join(counts)})"

    n_rows = sum(group["n_rows"] for group in groups.values())
    if not groups or n_rows == design.n_rows:
        return f"The data were {total}{by_group}{omitted}."
    compared = f"{n_rows:,} {rows} in {setting.n_compared:,} clusters"
    return f"The data were {total}{omitted}. Of these, {compared} were compared{by_group}."


def cautions(notes: Iterable[tuple[str, str]]) -> str:
    """Write the notes of a table's rows, given with the rows' names. Each is written once."""
    notes = list(notes)
    names_by_note: dict[str, list[str]] = {}
    for name, note in notes:
        if note:
            names_by_note.setdefault(note, []).append(name)
    texts = []
    for note, names in list(names_by_note.items())[:MOST_LISTED]:
        if len(names) == len(notes):
            texts.append(f"Note: {note}")
        elif len(names) <= MOST_LISTED:
            texts.append(f"Note on {'; '.join(names)}: {note}")
        else:
            texts.append(f"Note on {'; '.join(names[:MOST_LISTED])}; and others: {note}")
    if len(names_by_note) > MOST_LISTED:
        texts.append("The table of summary() has more notes.")
    return joined(*texts)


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


def capitalised(text: str) -> str:
    """Start with a capital, and leave the user's labels as they are."""
    return text[0].upper() + text[1:]


def _has_common_value(group: Mapping[str, Any]) -> bool:
    return bool(group["median"] in (group["q1"], group["q3"]) or group["nonzero"] <= 1 - _COMMON)
