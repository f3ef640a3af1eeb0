"""The one way from the user's arguments to a validated sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.checks import dropped_censoring, warn_of_histogram, warn_of_suspect_labels
from clusterwmw._data.containers import Column, check_alignment, read_column, read_table
from clusterwmw._data.label_codes import read_labels, single_group
from clusterwmw._data.layout import Layout, Scope, read_only
from clusterwmw._data.outcomes import Kind, Values, read_events, read_predictor, read_values
from clusterwmw._data.weights_and_covariates import read_counts, read_covariates, read_sample_weight
from clusterwmw._data.wide_tables import read_frame
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._typing import Array, Data, Mask, NanPolicy


@dataclass(frozen=True)
class Sample:
    """Complete rows, with values that sort in their own order."""

    values: Array
    layout: Layout
    kind: Kind = "number"
    categories: Any = None  # those that `values` are the codes of
    name: Any = None
    zone: Any = None  # of times that `values` holds in UTC

    def as_given(self, values: Array) -> Any:
        """Turn some of the values back into the user's categories, or times in their zone."""
        if self.zone is not None:
            return pd.DatetimeIndex(values, tz="UTC").tz_convert(self.zone)
        return values if self.categories is None else self.categories[values]


def parse(
    values: Data,
    groups: Data,
    clusters: Data,
    *,
    reference: Any = None,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> Sample:
    """Validate the arguments of a `fit`. Nothing after this checks input again.

    The `options` are those of `read_layout`.
    """
    column = read_column(values, "values")
    layout = read_layout({"values": [column]}, groups, clusters, **options)
    outcome = read_values(column, "values")
    layout, rows = complete_rows(layout, {"values": outcome.missing}, nan_policy)
    layout = layout.with_reference(reference)
    return sample_of(outcome, rows, layout, column.name)


def sample_of(outcome: Values, rows: Mask | None, layout: Layout, name: Any = None) -> Sample:
    """Join the rows that `complete_rows` kept with their layout."""
    values = select(outcome, rows)
    return Sample(values, layout, outcome.kind, outcome.categories, name, outcome.zone)


def read_layout(
    outcomes: Mapping[str, Sequence[Column]],
    groups: Data,
    clusters: Data,
    *,
    counts: Data = None,
    sample_weight: Data = None,
    strata: Data = None,
    covariates: Data = None,
    events: Data = None,
    predictor_events: Data = None,
    clustered: bool = True,
    scope: Scope = "all",
    factors: bool = False,
    groups_name: str | None = "groups",
    ordered: bool = False,
) -> Layout:
    """Read the labels of the rows in `outcomes`. Missing labels are still in the result.

    With `groups_name=None` there are no groups to read, and all rows form one. With `factors`,
    the groups are the combinations of several columns. With `ordered`, `groups` is the predictor
    of a trend, and all rows form one group.
    """
    if clustered and clusters is None:
        raise ValueError(
            "`clusters` is required: one label for each row, such as the patient or user. "
            "For independent rows, pass range(n_rows) or use BrunnerMunzel."
        )
    columns, predictor = {}, {}
    if ordered:
        groups_name, predictor = None, {"predictor": [read_column(groups, "predictor")]}
    if groups_name is not None:
        read = read_table(groups, "factors") if factors else [read_column(groups, groups_name)]
        columns[groups_name] = read
    if clustered:
        columns["clusters"] = read_table(clusters, "clusters")
    if strata is not None:
        columns["strata"] = read_table(strata, "strata")
    status, events = (
        ("events", events) if predictor_events is None else ("predictor_events", predictor_events)
    )
    single = {"counts": counts, "sample_weight": sample_weight, status: events}
    numbers = {name: [read_column(x, name)] for name, x in single.items() if x is not None}
    if covariates is not None:
        numbers["covariates"] = read_frame(covariates, "covariates")
    check_alignment({**outcomes, **predictor, **columns, **numbers})
    labels = {name: read_labels(table, name) for name, table in columns.items()}
    for name, encoded in labels.items():
        warn_of_suspect_labels(encoded, name)
    layout = Layout(
        single_group(len(labels["clusters"].codes)) if groups_name is None else labels[groups_name],
        labels.get("clusters"),
        None if counts is None else read_counts(numbers["counts"][0]),
        labels.get("strata"),
        weights=None if sample_weight is None else read_sample_weight(numbers["sample_weight"][0]),
        covariates=None if covariates is None else read_covariates(numbers["covariates"]),
        scope=scope,
        ignored_clusters=not clustered and clusters is not None,
        stored_order=None if groups_name is None else columns[groups_name][0].stored_order,
        predictor=read_predictor(*predictor["predictor"]) if ordered else None,
        events=None if events is None else read_events(numbers[status][0], status),
    )
    warn_of_histogram(layout)
    return layout


def complete_rows(
    layout: Layout,
    missing: Mapping[str, Mask],
    nan_policy: NanPolicy,
    groups_name: str | None = "groups",
    *,
    quiet: bool = False,
) -> tuple[Layout, Mask | None]:
    """Apply `nan_policy`, and drop rows counted zero times and clusters without weight.

    Also return the rows kept, None for all.
    """
    if layout.predictor is not None:
        missing, groups_name = {"predictor": layout.predictor.values.missing, **missing}, None
    if layout.events is not None:
        missing = {**missing, "events": layout.events.missing}
    labelled = {groups_name: layout.groups, "clusters": layout.clusters, "strata": layout.strata}
    missing = {
        **missing,
        **{name: x.codes < 0 for name, x in labelled.items() if name and x is not None},
    }
    if layout.covariates is not None:
        missing["covariates"] = layout.covariates.missing()
    n_rows = len(layout.groups.codes)
    positive = all(x is None or x.all() for x in (layout.counts, layout.weights))
    if n_rows and positive and not any(map(np.count_nonzero, missing.values())):
        return layout, None
    occurs = np.True_ if layout.counts is None else layout.counts > 0
    incomplete = np.logical_or.reduce(list(missing.values())) & occurs
    bias = "" if layout.events is None else dropped_censoring(layout.events, incomplete, occurs)
    if nan_policy == "raise" and incomplete.any():
        found = ", ".join(f"{np.sum(mask & occurs)} in {name}" for name, mask in missing.items())
        if bias:
            raise ValueError(f"Missing entries: {found}. {bias}")
        raise ValueError(
            f'Missing entries: {found}. Fill them in, or set nan_policy="omit" to leave out '
            f"these {incomplete.sum()} of the {n_rows} rows."
        )
    if bias and not quiet:
        warn(bias)
    rows = _in_weighted_clusters(layout, occurs & ~incomplete)
    if not rows.any():
        raise NotApplicableError(
            f"The input is empty: found 0 usable rows (of {n_rows} given) in 0 clusters, but "
            "at least 3 clusters are needed."
        )
    kept = layout.take(rows, omitted=incomplete)
    if len(kept.groups) < len(layout.groups):
        codes, labels = layout.groups.codes, layout.groups.tolist()
        lost = np.setdiff1d(codes[incomplete & (codes >= 0)], codes[rows])
        kept = replace(kept, lost_groups=tuple(labels[code] for code in lost))
        if len(lost) and len(kept.groups) > 1 and not quiet:  # one group is an error, which says it
            warn(kept.lost_warning())
    return kept, rows


def _in_weighted_clusters(layout: Layout, rows: Mask) -> Mask:
    """Narrow the rows to clusters with weight. There a row of no weight counts in the size."""
    if layout.weights is None or layout.clusters is None:
        return rows
    weighted = rows & (layout.weights > 0)
    in_cluster, in_group = (
        np.isin(labels.codes, labels.codes[weighted], kind="table")
        for labels in (layout.clusters, layout.groups)
    )
    # A group without any weight stays, so that it is refused by name and does not just vanish.
    return np.asarray(rows & (in_cluster | ~in_group))


def select(values: Values, rows: Mask | None) -> Array:
    """Return the values of the rows that `complete_rows` kept."""
    return read_only(values.data if rows is None else values.data[rows])
