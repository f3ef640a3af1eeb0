"""Paired measurements as a sample of two groups: each difference d, and −d before it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._input.columns import read_column
from clusterwmw._input.labels import Labels
from clusterwmw._input.values import Values, read_values
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, complete_rows, read_layout, select
from clusterwmw._sample.subtraction import compare, subtract
from clusterwmw._typing import Array, Data, NanPolicy


class Paired(NamedTuple):
    """Validated pairs."""

    layout: Layout  # with a row for each pair
    mirrored: Sample  # what the effect compares
    measurements: Sample  # the first ones, then the second


def parse_pairs(
    first: Data, second: Data, clusters: Data, signs: bool, nan_policy: NanPolicy, **columns: Data
) -> Paired:
    """Validate the arguments of a paired fit. With `signs`, only the order inside a pair counts."""
    given = {"first": read_column(first, "first"), "second": read_column(second, "second")}
    outcomes = {name: [column] for name, column in given.items()}
    layout = read_layout(outcomes, None, clusters, groups_name=None, **columns)
    before, after = (read_values(column, name) for name, column in given.items())
    missing = {"first": before.missing, "second": after.missing}
    layout, rows = complete_rows(layout, missing, nan_policy, groups_name=None)
    _require_one_scale(before, after)
    pair = select(before, rows), select(after, rows)
    differences = _differences(*pair, before, signs)
    names = [str(column.name) for column in given.values() if column.name is not None]
    doubled = _doubled(layout, names if len(set(names)) == 2 else list(given))
    mirrored = doubled
    if signs:  # pairs of one sign are alike, so they can share a stratum in their cluster
        codes, used = pd.factorize(np.tile(differences, 2), sort=True)
        mirrored = replace(doubled, strata=Labels(codes, used), scope="cluster")
    return Paired(
        layout,
        Sample(np.concatenate((-differences, differences)), mirrored),
        Sample(np.concatenate(pair), doubled, before.kind, before.categories, zone=before.zone),
    )


def _require_one_scale(before: Values, after: Values) -> None:
    def scale(values: Values) -> str:
        if values.categories is not None:
            return f"the categories {values.categories.tolist()}"
        if values.kind != "ordinal":
            return f"{values.kind}s"
        zoned = values.zone is not None
        return "date objects" if values.data.dtype == object else "dates" + " in a zone" * zoned

    if (one := scale(before)) != (other := scale(after)):
        raise ValueError(
            f"`first` and `second` must be on one scale, but hold {one} and {other}. Convert them "
            "to the same type."
        )


def _differences(first: Array, second: Array, values: Values, signs: bool) -> Array:
    try:
        if values.kind == "ordinal" and signs:
            return compare(second, first)
        if values.categories is not None:
            raise TypeError("categories have no differences")
        differences = subtract(second, first)
    except TypeError as error:
        raise ValueError(
            f"`second` and `first` cannot be subtracted ({error}). Give numbers, durations or "
            'dates; kind="sign" also takes ordered categories.'
        ) from error
    if not signs:
        return differences
    return compare(differences, np.zeros((), dtype=differences.dtype))


def _doubled(layout: Layout, names: list[str]) -> Layout:
    assert layout.clusters is not None
    return Layout(
        Labels(np.arange(2).repeat(len(layout.groups.codes)), np.array(names)),
        replace(layout.clusters, codes=np.tile(layout.clusters.codes, 2)),
        counts=None if layout.counts is None else np.tile(layout.counts, 2),
        weights=None if layout.weights is None else np.tile(layout.weights, 2),
    )
