"""Turn the arguments of a `fit` into a validated `Sample`.

After `parse`, an estimand checks only what it alone requires, such as times that are not negative.
"""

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
    """The rows that a method uses, none of which has a missing entry."""

    values: Array  # (row), in a type that NumPy sorts in the outcome's order
    layout: Layout
    kind: Kind = "number"
    categories: Any = None  # of an ordered categorical, whose codes `values` then holds
    name: Any = None  # of the column of values
    zone: Any = None  # the time zone of times, which `values` then holds in UTC

    def as_given(self, values: Array) -> Any:
        """Turn some of the values back into the user's categories, or times in their zone."""
        if self.zone is not None:
            return pd.DatetimeIndex(values, tz="UTC").tz_convert(self.zone)
        if self.categories is not None:
            return self.categories[values]
        return values


def parse(
    values: Data,
    groups: Data,
    clusters: Data,
    *,
    reference: Any = None,
    nan_policy: NanPolicy = "raise",
    **options: Any,
) -> Sample:
    """Validate the arguments of a `fit`. The `options` are those of `read_layout`."""
    column = read_column(values, "values")
    layout = read_layout({"values": [column]}, groups, clusters, **options)
    outcome = read_values(column, "values")
    layout, rows = complete_rows(layout, {"values": outcome.missing}, nan_policy)
    layout = layout.with_reference(reference)
    return sample_of(outcome, rows, layout, column.name)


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
    """Read every argument but the outcomes. Rows with a missing entry are still in the result.

    `outcomes` has the columns of values by their argument's name, to check that all rows line up.
    The last five parameters say how the method reads its data:

    - `clustered`: whether it uses `clusters`.
    - `scope`: which rows it ranks together.
    - `factors`: whether the groups are the combinations of several columns.
    - `groups_name`: what messages call `groups`. With None, all rows form one group.
    - `ordered`: whether `groups` is the predictor of a trend. All rows then form one group.
    """
    if clustered and clusters is None:
        raise ValueError(
            "`clusters` is required: one label for each row, such as the patient or user. "
            "For independent rows, pass range(n_rows) or use BrunnerMunzel."
        )
    events_name = "events"
    if predictor_events is not None:
        events_name, events = "predictor_events", predictor_events

    # Unwrap each argument into columns, under the name that messages give it.
    columns: dict[str, Sequence[Column]] = {}
    if ordered:
        groups_name = None
        columns["predictor"] = [read_column(groups, "predictor")]
    elif groups_name is not None and factors:
        columns[groups_name] = read_table(groups, "factors")
    elif groups_name is not None:
        columns[groups_name] = [read_column(groups, groups_name)]
    if clustered:
        columns["clusters"] = read_table(clusters, "clusters")
    if strata is not None:
        columns["strata"] = read_table(strata, "strata")
    for name, data in ("counts", counts), ("sample_weight", sample_weight), (events_name, events):
        if data is not None:
            columns[name] = [read_column(data, name)]
    if covariates is not None:
        columns["covariates"] = read_frame(covariates, "covariates")
    check_alignment({**outcomes, **columns})

    labels = {
        name: read_labels(given, name)
        for name, given in columns.items()
        if name in (groups_name, "clusters", "strata")
    }
    for name, encoded in labels.items():
        warn_of_suspect_labels(encoded, name)
    if groups_name is None:
        group_labels = single_group(len(labels["clusters"].codes))
        stored_order = None
    else:
        group_labels = labels[groups_name]
        stored_order = columns[groups_name][0].stored_order

    layout = Layout(
        groups=group_labels,
        clusters=labels.get("clusters"),
        strata=labels.get("strata"),
        counts=None if counts is None else read_counts(*columns["counts"]),
        weights=None if sample_weight is None else read_sample_weight(*columns["sample_weight"]),
        covariates=None if covariates is None else read_covariates(columns["covariates"]),
        predictor=read_predictor(*columns["predictor"]) if ordered else None,
        events=None if events is None else read_events(columns[events_name][0], events_name),
        scope=scope,
        ignored_clusters=not clustered and clusters is not None,
        stored_order=stored_order,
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
    """Apply `nan_policy`, and drop rows with a count of zero and clusters without weight.

    `missing` marks the missing values of each outcome, by its argument's name. Returns the layout
    of the rows that are kept, and those rows, or None if all are. `quiet` turns off the warnings.
    """
    missing = _missing_by_argument(layout, missing, groups_name)
    n_rows = len(layout.groups.codes)
    zero_count = layout.counts is not None and not layout.counts.all()
    zero_weight = layout.weights is not None and not layout.weights.all()
    if n_rows and not (zero_count or zero_weight or any(map(np.count_nonzero, missing.values()))):
        return layout, None

    occurs = np.True_ if layout.counts is None else layout.counts > 0
    incomplete = np.logical_or.reduce(list(missing.values())) & occurs
    bias_warning = ""
    if layout.events is not None:
        bias_warning = dropped_censoring(layout.events, incomplete, occurs)
    if nan_policy == "raise" and incomplete.any():
        found = ", ".join(f"{np.sum(mask & occurs)} in {name}" for name, mask in missing.items())
        advice = bias_warning or (
            'Fill them in, or set nan_policy="omit" to leave out '
            f"these {incomplete.sum()} of the {n_rows} rows."
        )
        raise ValueError(f"Missing entries: {found}. {advice}")
    if bias_warning and not quiet:
        warn(bias_warning)

    rows = _in_weighted_clusters(layout, occurs & ~incomplete)
    if not rows.any():
        raise NotApplicableError(
            f"The input is empty: found 0 usable rows (of {n_rows} given) in 0 clusters, but "
            "at least 3 clusters are needed."
        )
    kept = layout.take(rows, omitted=incomplete)
    if len(kept.groups) < len(layout.groups):
        kept = replace(kept, lost_groups=_lost_groups(layout, incomplete, rows))
        # If only one group is left, the error that follows names the lost ones.
        if kept.lost_groups and len(kept.groups) > 1 and not quiet:
            warn(kept.lost_warning())
    return kept, rows


def _missing_by_argument(
    layout: Layout, of_outcomes: Mapping[str, Mask], groups_name: str | None
) -> dict[str, Mask]:
    """Mark the missing entries of every argument, in the order in which an error lists them."""
    missing = {}
    if layout.predictor is not None:
        missing["predictor"] = layout.predictor.values.missing
    missing.update(of_outcomes)
    if layout.events is not None:
        missing["events"] = layout.events.missing
    if groups_name is not None and layout.predictor is None:
        missing[groups_name] = layout.groups.codes < 0
    if layout.clusters is not None:
        missing["clusters"] = layout.clusters.codes < 0
    if layout.strata is not None:
        missing["strata"] = layout.strata.codes < 0
    if layout.covariates is not None:
        missing["covariates"] = layout.covariates.incomplete
    return missing


def _in_weighted_clusters(layout: Layout, rows: Mask) -> Mask:
    """Narrow `rows` to the clusters that have any sample weight.

    In those, a row without weight stays, since it counts in the cluster's size.
    """
    if layout.weights is None or layout.clusters is None:
        return rows
    weighted = rows & (layout.weights > 0)
    clusters, groups = layout.clusters.codes, layout.groups.codes
    cluster_has_weight = np.isin(clusters, clusters[weighted], kind="table")
    group_has_weight = np.isin(groups, groups[weighted], kind="table")
    # A group without any weight stays, so that it is refused by name and does not just vanish.
    return np.asarray(rows & (cluster_has_weight | ~group_has_weight))


def _lost_groups(layout: Layout, incomplete: Mask, kept_rows: Mask) -> tuple[Any, ...]:
    """Return the labels of the groups that have incomplete rows, and no row that is kept."""
    codes = layout.groups.codes
    lost = np.setdiff1d(codes[incomplete & (codes >= 0)], codes[kept_rows])
    labels = layout.groups.tolist()
    return tuple(labels[code] for code in lost)


def sample_of(outcome: Values, rows: Mask | None, layout: Layout, name: Any = None) -> Sample:
    """Make a sample of an outcome, given the rows and the layout that `complete_rows` returned."""
    values = kept_values(outcome, rows)
    return Sample(values, layout, outcome.kind, outcome.categories, name, outcome.zone)


def kept_values(values: Values, rows: Mask | None) -> Array:
    """Return the values of the rows that `complete_rows` kept."""
    return read_only(values.data if rows is None else values.data[rows])
