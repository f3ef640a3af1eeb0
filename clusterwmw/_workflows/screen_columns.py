"""The columns and contrasts of a screen, as samples that share their labels.

A `Plan` holds the labels, which are read once. `screen_columns` ranks a batch of columns once, and
regroups that ranking for each contrast.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from clusterwmw._data.checks import (
    require_clusters,
    require_few_covariates,
    require_few_for_pooling,
    require_few_groups,
    require_groups,
)
from clusterwmw._data.containers import Column, as_plain, take_arguments
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout, paired_parts
from clusterwmw._data.outcomes import Values
from clusterwmw._data.parameters import list_pairs
from clusterwmw._data.sample import Sample, complete_rows, kept_values, read_layout
from clusterwmw._data.wide_tables import ColumnBatch, Features
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.result import Result
from clusterwmw._estimands.trend import in_halves
from clusterwmw._inference.estimate import Batch
from clusterwmw._inference.notes import everywhere
from clusterwmw._ranking.build import (
    against_rest,
    merge_rest,
    rank_columns,
    rank_covariates,
    rank_sparse,
    rest_label,
    restrict,
)
from clusterwmw._ranking.ranking import RankedCovariates, Ranking
from clusterwmw._ranking.sorting import find_distinct
from clusterwmw._reports.describe import group_averages, value_sums
from clusterwmw._typing import Data, Floats, Integers, Mask
from clusterwmw._workflows.run import Lines, PreparedMethod, run_batch, run_calls
from clusterwmw._workflows.user_methods import Call

ContrastName = Literal["rest", "reference", "all"] | None

_MORE_GROUPS = "set `contrast` in screen to 'rest', 'reference' or 'all'"
_KEPT_INFLUENCES = 2**25  # of covariates, over all contrasts
_FEW_GROUPS = 4  # up to here, all pairs are picked from one ranking
_ROWS_FOR_A_CELL = 20  # a ranking with fewer rows than this for each cell has many cells


# Contrasts


class Contrast(NamedTuple):
    """One group against another or (`first` None) the rest. Without either, the groups as given."""

    first: int | None = None
    second: int | None = None
    rest: str | None = None  # its label

    def ranking(self, ranking: Ranking) -> Ranking:
        """Regroup a ranking."""
        if self.second is None or (self == Contrast(0, 1) and len(ranking.labels) == 2):
            return ranking
        if self.first is None:
            return against_rest(ranking, self.second, self.rest)
        return restrict(ranking, (self.first, self.second))

    def cells(self, by_cell: Floats) -> Floats:
        """Regroup sums whose first axis is the group, keeping every cluster."""
        if self.second is None:
            return by_cell
        if self.first is None:
            return merge_rest(by_cell, self.second)
        return by_cell[[self.first, self.second]]

    def labels(self, labels: list[Any]) -> list[Any]:
        """Name the two sides."""
        if self.second is None:
            return labels
        return [self.rest if self.first is None else labels[self.first], labels[self.second]]

    def rows(self, layout: Layout) -> Mask | None:
        """Mark the rows that are compared; None for all."""
        if self.first is None:
            return None
        codes = layout.groups.codes
        return np.asarray((codes == self.first) | (codes == self.second))

    def n_omitted(self, layout: Layout, by_group: Floats) -> int:
        """Count the rows that the layout has lost. One without a group belongs to no pair."""
        if self.first is None or self.second is None:
            return layout.n_omitted
        return int(by_group[self.first] + by_group[self.second])

    def layout(self, layout: Layout) -> tuple[Layout, Mask | None]:
        """Regroup a layout. Also return the rows that remain, None for all."""
        if self.second is None:
            return layout, None
        labels = np.empty(2, dtype=object)
        labels[0], labels[1] = self.labels(layout.groups.tolist())
        codes = (layout.groups.codes == self.second).astype(np.intp)
        regrouped = replace(layout, groups=Labels(codes, labels), lost_groups=())
        rows = self.rows(layout)
        if rows is None:
            return regrouped, None
        return regrouped.take(rows), rows


def list_contrasts(name: ContrastName, layout: Layout) -> list[Contrast]:
    """Expand the `contrast` argument."""
    if name is None:
        return [Contrast()]
    require_groups(layout, several=True)
    require_few_groups(layout, all_pairs=name == "all")
    groups = range(len(layout.groups))
    if name == "rest":
        require_few_for_pooling(layout)
        rest = rest_label([*layout.groups.tolist(), *layout.lost_groups])
        return [Contrast(None, group, rest) for group in groups]
    return [Contrast(*pair) for pair in list_pairs(groups, name)]


# All that the columns share


@dataclass(frozen=True)
class Plan:
    """All of a screen but its columns. `read_plan` starts one, and `with_contrasts` finishes it."""

    method: PreparedMethod
    layout: Layout
    labelled: Mask | None  # the rows that the layout has; None for all
    omitted: Floats  # (group): the rows that lack another label
    contrasts: list[Contrast] = field(default_factory=list)
    refusals: dict[Contrast, str] = field(default_factory=dict)  # why no column has a result
    contrast_name: ContrastName = None
    arguments: dict[str, Data] = field(default_factory=dict)  # as given, for the user's own method
    # Refusals that were found on one complete column, and so hold for all the complete ones.
    failures: dict[Contrast, str] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_covariates"}

    def layout_in_order(self) -> Layout:
        """Return a layout with group 1 first, even for a method that reads the groups itself."""
        if _orders_groups(self.method, self.contrast_name):
            return self.layout
        layout, _ = complete_rows(self.layout, {}, "omit", quiet=True)
        reference = self.method.reading["reference"]
        return layout if layout.groups.find(reference) is None else layout.with_reference(reference)

    def find_contrasts(self) -> list[Contrast]:
        """List the comparisons, or raise if the groups are not as many as they need."""
        estimand = self.method.estimand
        if estimand is not None and estimand.ordered:
            estimand.check_layout(self.layout)  # or a constant predictor is refused as one group
        if estimand is not None and self.contrast_name is None:
            require_groups(self.layout, several=estimand.several_groups, remedy=_MORE_GROUPS)
        return list_contrasts(self.contrast_name, self.layout)

    def with_contrasts(self, contrasts: list[Contrast]) -> "Plan":
        """Add the comparisons. What an estimand would refuse in every column is refused once."""
        estimand = self.method.estimand
        has_contrast = self.contrast_name is not None
        if has_contrast and (misspelt := self.layout.group_warning()):
            warn(misspelt)
        if estimand is None:
            return replace(self, contrasts=contrasts)
        if not has_contrast:
            estimand.check_layout(self.layout)
        require_few_covariates(self.layout)
        refusals = {}
        if has_contrast and estimand.clustered:
            refusals = _contrasts_without_clusters(contrasts, self.layout)
        return replace(self, contrasts=contrasts, refusals=refusals)

    def by_ranking(self) -> Iterator[tuple["Plan", list[int]]]:
        """Divide the contrasts, by number, among plans that each rank their rows once."""
        if not self._ranks_each_pair():
            yield self, list(range(len(self.contrasts)))
            return
        pair = Contrast(0, 1)
        for number, contrast in enumerate(self.contrasts):
            layout, rows = contrast.layout(self.layout)
            if self.labelled is not None:
                among_labelled = rows
                rows = self.labelled.copy()
                rows[self.labelled] = among_labelled
            omitted = contrast.cells(self.omitted)
            refusals = {pair: self.refusals[contrast]} if contrast in self.refusals else {}
            yield Plan(self.method, layout, rows, omitted, [pair], refusals), [number]

    def _ranks_each_pair(self) -> bool:
        """Whether it is quicker to rank each pair's rows than to pick them from one ranking."""
        layout = self.layout
        n_groups = len(layout.groups)
        if self.contrasts[0].first is None or layout.covariates or n_groups <= _FEW_GROUPS:
            return False
        # One ranking has a cell for every group in every cluster, which only many pairs can repay.
        n_cells = n_groups * len(layout.parts)
        many_cells = n_cells * _ROWS_FOR_A_CELL > len(layout.groups.codes)
        return many_cells or len(self.contrasts) < n_groups

    def covariates_of(self, contrast: Contrast) -> RankedCovariates | None:
        """Return a contrast's covariates, which remember their regression if there is room."""
        if self.layout.covariates is None:
            return None
        n_contrasts = len(self.contrasts)
        n_influences = n_contrasts * len(self.layout.covariates.names) * self.layout.n_clusters
        if n_contrasts == 1 or n_influences <= _KEPT_INFLUENCES:
            return self._covariates[contrast]
        return replace(self._covariates[contrast], memo={})

    @cached_property
    def _covariates(self) -> dict[Contrast, RankedCovariates]:
        whole = rank_covariates(self.layout)
        assert whole is not None
        return {contrast: whole.regrouped(contrast.ranking) for contrast in self.contrasts}


def read_plan(
    method: PreparedMethod, contrast_name: ContrastName, rows: Column, arguments: dict[str, Data]
) -> Plan:
    """Read the labels. `rows` stands in for the columns, to check that the labels line up."""
    options = dict(method.reading)
    reference = options.pop("reference")
    nan_policy = options.pop("nan_policy")
    as_given = layout = read_layout({"X": [rows]}, **arguments, **options)
    labelled = None
    if _orders_groups(method, contrast_name):
        layout, labelled = complete_rows(layout, {}, nan_policy)
        layout = layout.with_reference(reference)
    if layout.predictor is not None:  # the halves serve only to describe the columns
        layout = in_halves(layout, find_distinct(layout.predictor.values.data))
    return Plan(
        method,
        layout,
        labelled,
        _omitted_by_group(as_given, layout, labelled),
        contrast_name=contrast_name,
        arguments=arguments if method.estimand is None else {},
    )


def _orders_groups(method: PreparedMethod, contrast_name: ContrastName) -> bool:
    """Whether the screen, and not the user's method, drops unlabelled rows and picks group 1."""
    return method.estimand is not None or contrast_name is not None


def _omitted_by_group(as_given: Layout, kept: Layout, rows: Mask | None) -> Floats:
    """Count the rows that each group of `kept` has lost, if these `rows` of `as_given` remain."""
    if rows is None or not kept.n_omitted:
        return np.zeros(len(kept.groups))
    codes = as_given.groups.codes
    former_codes = np.empty(len(kept.groups), dtype=np.intp)
    former_codes[kept.groups.codes] = codes[rows]
    # A cluster without weight is gone as well, but its rows were not omitted.
    _, complete = complete_rows(replace(as_given, weights=None), {}, "omit", quiet=True)
    assert complete is not None
    lost = ~complete & (codes >= 0)
    counts = None if as_given.counts is None else as_given.counts[lost]
    n_lost = np.bincount(codes[lost], counts, len(as_given.groups))
    return n_lost[former_codes].astype(np.float64)


def _contrasts_without_clusters(contrasts: list[Contrast], layout: Layout) -> dict[Contrast, str]:
    """Give the reason for each contrast that has too few clusters, and raise if all do."""
    labels = layout.groups.tolist()
    refusals = {}
    for contrast in contrasts:
        try:
            require_clusters(contrast.cells(layout.totals), contrast.labels(labels))
        except NotApplicableError as error:
            refusals[contrast] = str(error)
    if len(refusals) == len(contrasts):
        raise NotApplicableError(refusals[contrasts[0]])
    return refusals


# The columns


class Screened(NamedTuple):
    """Some columns' results, with a line for each column and, within that, for each contrast."""

    lines: Lines
    omitted: Floats  # (line): the rows that were left out
    # (3, side, line): the mean, the share of values that are not zero, and the number of clusters
    averages: Floats

    @classmethod
    def blank(cls, n_lines: int, n_sides: int, note: str = "") -> "Screened":
        """Return lines without results. The note may say why they will get none."""
        averages = np.full((3, n_sides, n_lines), np.nan)
        return cls(Lines.blank(n_lines, note), np.full(n_lines, np.nan), averages)

    @classmethod
    def concatenate(cls, parts: list["Screened"]) -> "Screened":
        """Join the results of consecutive columns or subgroups."""
        fields_of_lines = zip(*(part.lines for part in parts), strict=True)
        return cls(
            Lines(*(np.concatenate(arrays, axis=-1) for arrays in fields_of_lines)),
            np.concatenate([part.omitted for part in parts]),
            np.concatenate([part.averages for part in parts], axis=-1),
        )


def screen_columns(plan: Plan, features: Features) -> Screened:
    """Analyse some columns under each contrast."""
    n_lines = len(features.names) * len(plan.contrasts)
    positions = np.arange(n_lines).reshape(len(features.names), -1)  # (column, contrast)
    if plan.method.estimand is None:  # nothing is ranked, so the groups are not described
        screened = Screened.blank(n_lines, n_sides=2)
        run_calls(plan.method, _calls(plan, features, positions), screened.lines)
        return screened

    sides = plan.contrasts[0].labels(plan.layout.groups.tolist())
    screened = Screened.blank(n_lines, len(sides))
    for ranked_plan, contrast_numbers in plan.by_ranking():
        start = 0
        for columns in _column_batches(ranked_plan, features):
            incomplete = columns.incomplete()
            if incomplete.any() and plan.method.reading["nan_policy"] == "raise":
                _refuse_missing(plan, features)
            stop = start + len(columns.names)
            own_positions = positions[start:stop, contrast_numbers]
            _screen_batch(ranked_plan, columns, incomplete, screened, own_positions)
            start = stop
    return screened


def _column_batches(plan: Plan, features: Features) -> Iterator[ColumnBatch]:
    """Read the plan's rows, in batches of columns whose rankings have a bounded size."""
    times_fewer_rows = len(features.rows().data) // len(plan.layout.groups.codes)
    n_cells = times_fewer_rows * plan.layout.tally.sizes.size
    # Many contrasts repay larger batches, since each pays its overhead on every one.
    scale = times_fewer_rows * min(4, len(plan.contrasts))
    return features.batches(plan.labelled, n_cells, scale)


def _refuse_missing(plan: Plan, features: Features) -> None:
    """Raise for the first column that lacks a value, counting over all of its rows."""
    for columns in features.batches(plan.labelled, 0):
        for column in np.flatnonzero(columns.incomplete()).tolist():
            missing = {f"X[{columns.names[column]!r}]": columns.column(column).missing}
            complete_rows(plan.layout, missing, "raise")


def _screen_batch(
    plan: Plan, columns: ColumnBatch, incomplete: Mask, screened: Screened, positions: Integers
) -> None:
    """Rank some columns, then describe and analyse them. `positions` is (column, contrast)."""
    estimand, layout = plan.method.estimand, plan.layout
    assert estimand is not None
    if isinstance(columns.data, Values):
        ranking = rank_columns(columns.data, layout)
    else:
        ranking = rank_sparse(columns.data, layout, columns.fill)
    sums = value_sums(ranking)
    n_missing = layout.tally.sizes - ranking.sizes  # (group, sample, part)
    # Covariates are ranked on all rows, so a column that lacks some rows is analysed alone.
    excluded = None if layout.covariates is None else incomplete

    lines = screened.lines
    for contrast, own in zip(plan.contrasts, positions.T, strict=True):
        n_unlabelled = contrast.n_omitted(layout, plan.omitted)
        screened.omitted[own] = n_unlabelled + contrast.cells(n_missing).sum(axis=(0, 2))
        screened.averages[..., own] = _averages(estimand, layout, contrast, ranking, sums)
        if contrast in plan.refusals:
            lines.notes[own] = plan.refusals[contrast]
            continue
        left = list(range(len(own)))
        if plan.method.takes_batches:
            left = run_batch(plan.method, _regroup(plan, contrast, ranking), lines, own, excluded)
        for column in left:
            result = _analyse_alone(plan, contrast, columns.column(column))
            if isinstance(result, str):
                lines.notes[own[column]] = result
            else:
                lines.enter(own[[column]], result)


def _regroup(plan: Plan, contrast: Contrast, ranking: Ranking) -> Batch:
    """Return the batch of a contrast. Its ranking has the two sides, its layout all the groups."""
    compared = contrast.ranking(ranking)
    covariates = plan.covariates_of(contrast)
    if covariates is not None:
        compared = replace(compared, covariates=covariates)
    return Batch(plan.layout, ranking=compared)


def _averages(
    estimand: Estimand,
    layout: Layout,
    contrast: Contrast,
    ranking: Ranking,
    sums: tuple[Floats, ...],
) -> Floats:
    """Describe each side of a contrast, as `Screened.averages` does."""
    sizes = contrast.cells(ranking.sizes)
    totals = contrast.cells(ranking.tally.totals)  # of the rows' weights
    sums = tuple(map(contrast.cells, sums))
    paired = paired_parts(layout, totals)
    if paired is not None:
        totals = np.where(paired, totals, 0)
        sums = tuple(np.where(paired, by_cell, 0) for by_cell in sums)
    averages = group_averages(ranking.parts, estimand.weighting, sizes, totals, *sums)
    n_clusters = np.nan
    if estimand.clustered:
        n_clusters = (ranking.parts.by_cluster(totals) > 0).sum(axis=-1)
    return np.concatenate([averages, np.broadcast_to(n_clusters, (1, *averages.shape[1:]))])


def _analyse_alone(plan: Plan, contrast: Contrast, values: Values) -> Result | str:
    """Analyse one column as a single fit would, or say why it has no result."""
    assert plan.method.estimand is not None
    complete = not values.missing.any()
    if complete and contrast in plan.failures:
        return plan.failures[contrast]
    layout, rows = contrast.layout(plan.layout)
    n_unlabelled = contrast.n_omitted(plan.layout, plan.omitted)
    if rows is not None:
        layout = replace(layout, n_omitted=n_unlabelled)
        values = Values(values.data[rows], values.missing[rows], values.kind)
    try:
        layout, rows = complete_rows(layout, {"X": values.missing}, "omit", quiet=True)
        plan.method.estimand.check_layout(layout)
        sample = Sample(kept_values(values, rows), layout, values.kind)
        result = plan.method.analyse(Batch(layout, sample=sample))
    except NotApplicableError as error:
        if complete and error.of_layout:  # so every complete column would fail
            if contrast.second is None:
                raise
            if layout.covariates is not None:  # whose regression is costly to repeat
                plan.failures[contrast] = str(error)
        return str(error)
    lost = everywhere(1, layout.lost_warning() if layout.n_omitted > n_unlabelled else "")
    return result._replace(warnings=lost + result.warnings)


def _calls(plan: Plan, features: Features, positions: Integers) -> Iterator[Call]:
    """List the samples for the user's own method. `positions` is (column, contrast)."""
    for contrast, own in zip(plan.contrasts, positions.T, strict=True):
        rows, keywords, sides = _contrast_as_given(plan, contrast)
        groups = keywords.pop("groups")
        clusters = keywords.pop("clusters")
        for position, column in zip(own.tolist(), features.columns(), strict=True):
            values = column.data
            if column.masked is not None:
                values = np.ma.array(values, mask=column.masked)
            yield Call(position, (values[rows], groups, clusters), keywords, sides)


def _contrast_as_given(plan: Plan, contrast: Contrast) -> tuple[Any, dict[str, Data], list[Any]]:
    """Return the rows of X that a contrast compares, the arguments of those, and its labels."""
    arguments = {name: as_plain(argument) for name, argument in plan.arguments.items()}
    if contrast.second is None:
        return slice(None), arguments, []
    codes = plan.layout.groups.codes
    rows = np.arange(len(codes)) if plan.labelled is None else np.flatnonzero(plan.labelled)
    compared = contrast.rows(plan.layout)
    if compared is not None:
        rows = rows[compared]
        codes = codes[compared]
    del arguments["groups"]
    arguments = take_arguments(arguments, rows)
    arguments["groups"] = (codes == contrast.second).astype(int)
    return rows, arguments, contrast.labels(plan.layout.groups.tolist())
