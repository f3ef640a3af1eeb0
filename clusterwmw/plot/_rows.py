"""Read the rows that the plots of raw data draw."""

from dataclasses import replace
from typing import Any

from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import read_column
from clusterwmw._data.layout import ANY_REFERENCE, Layout
from clusterwmw._data.parameters import check
from clusterwmw._data.sample import Sample, parse
from clusterwmw._published.rank_sum_tests import ANY_GROUP
from clusterwmw._reports.words import Quantity
from clusterwmw._typing import Data, NanPolicy
from clusterwmw.plot._order import reading_order

_MOST_GROUPS = 20


def read_rows(
    values: Data, groups: Data, clusters: Data, counts: Data, data: Data, nan_policy: NanPolicy
) -> Sample:
    """Validate the rows, and put the groups in the order in which they are drawn."""
    check(nan_policy=nan_policy)
    rows = look_up(
        data, {"values": values, "groups": groups, "clusters": clusters, "counts": counts}
    )
    # No group is a reference here, so the order of a dictionary needs no warning.
    sample = parse(**rows, nan_policy=nan_policy, reference=ANY_REFERENCE)
    if len(sample.layout.groups) > _MOST_GROUPS:
        raise ValueError(
            f"Found {len(sample.layout.groups)} groups, but at most {_MOST_GROUPS} can be drawn. "
            "The order is values, groups, clusters."
        )
    labels, dtype = sample.layout.groups, read_column(rows["groups"], "groups").data.dtype
    ordered = labels.reorder(reading_order(labels.tolist(), dtype))
    return replace(sample, layout=replace(sample.layout, groups=ordered))


def spell_groups(layout: Layout) -> tuple[list[str], str]:
    """Do what `spell_compared` does, for all the groups of some rows."""
    return spell_compared(Quantity(ANY_GROUP, tuple(layout.groups.tolist()), layout.groups.name))


def spell_compared(estimand: Quantity) -> tuple[list[str], str]:
    """Write the groups, and the name of their column unless the groups already hold it."""
    spelled = estimand.spelled_groups()
    return spelled, _text(estimand.column) if spelled == list(map(str, estimand.groups)) else ""


def cluster_name(layout: Layout) -> str:
    """Write the names of the columns of clusters; empty if they have none."""
    names = [] if layout.clusters is None else layout.clusters.index().names
    return ", ".join(filter(None, map(_text, names)))


def _text(name: Any) -> str:
    return "" if name is None else str(name)
