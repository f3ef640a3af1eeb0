"""What a screen is asked to do, and the plan that this gives for some rows."""

from typing import Any, NamedTuple

from clusterwmw._data.checks import require_clusters, require_few_covariates, require_groups
from clusterwmw._data.containers import Column
from clusterwmw._data.layout import Layout
from clusterwmw._data.sample import complete_rows, read_layout
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._estimands.trend import in_halves
from clusterwmw._ranking.sorting import find_distinct
from clusterwmw._typing import Data, Floats, Mask
from clusterwmw._workflows.contrasts import Contrast, ContrastName, list_contrasts, omitted_by_group
from clusterwmw._workflows.interface import Runner
from clusterwmw._workflows.native import Native
from clusterwmw._workflows.plan import Plan

_CONTRASTS = "set `contrast` in screen to 'rest', 'reference' or 'all'"


class Reading(NamedTuple):
    """The labels of a screen's rows. The fields are those of `Plan`."""

    layout: Layout
    labelled: Mask | None
    omitted: Floats
    arguments: dict[str, Data]


class Request(NamedTuple):
    """The settings of a screen, which hold for every level of `by`."""

    method: Runner
    contrast: ContrastName
    shared: dict[str, Any]  # `reference` and `nan_policy`, if given

    def check(self) -> None:
        """Refuse settings that mean nothing for the method."""
        name = type(self.method.estimator).__name__
        if self.method.traits.ordered:
            if self.contrast is not None or "reference" in self.shared:
                raise ValueError(
                    f"`contrast` and `reference` are for groups, but {name} takes the whole "
                    "predictor in its own order. Leave them out."
                )
        elif self.method.traits.by_row:
            raise ValueError(
                f"{name} needs each column's own `events`, which screen does not take. Fit the "
                "columns in a loop."
            )

    def options(self) -> dict[str, Any]:
        """Return the options of `parse`."""
        estimator = self.method.estimator
        options = self.method.traits.reading_options(
            getattr(estimator, "reference", None), getattr(estimator, "nan_policy", None) or "raise"
        )
        # The user's own estimator may lack these parameters.
        return options if isinstance(self.method, Native) else options | self.shared

    def read(self, rows: Column, arguments: dict[str, Data]) -> Reading:
        """Read the labels, given a stand-in for the columns."""
        options = self.options()
        reference, nan_policy = options.pop("reference"), options.pop("nan_policy")
        whole = layout = read_layout({"X": [rows]}, **arguments, **options)
        labelled = None
        if self._orders_groups():
            layout, labelled = complete_rows(layout, {}, nan_policy)
            layout = layout.with_reference(reference)
        if layout.predictor is not None:  # the halves serve only to describe the columns
            layout = in_halves(layout, find_distinct(layout.predictor.values.data))
        return Reading(layout, labelled, omitted_by_group(whole, layout, labelled), arguments)

    def sides(self, reading: Reading) -> Layout:
        """Return a layout with the groups in order, even for an estimator that reads its own."""
        if self._orders_groups():
            return reading.layout
        layout, _ = complete_rows(reading.layout, {}, "omit", quiet=True)
        reference = self.options()["reference"]
        return layout if layout.groups.find(reference) is None else layout.with_reference(reference)

    def contrasts(self, layout: Layout) -> list[Contrast]:
        """List the comparisons, if the groups are as many as they need."""
        if layout.predictor is not None:  # a constant one would be refused as a single group
            assert isinstance(self.method, Native)
            self.method.check(layout)
        if self.contrast is None and isinstance(self.method, Native):
            require_groups(layout, several=self.method.traits.several_groups, remedy=_CONTRASTS)
        return list_contrasts(self.contrast, layout)

    def plan(self, reading: Reading, contrasts: list[Contrast]) -> Plan:
        """Make the plan. What our own methods would refuse in every column is refused once."""
        method, (layout, labelled, omitted, arguments) = self.method, reading
        if self.contrast is not None and (misspelt := layout.group_warning()):
            warn(misspelt)
        if not isinstance(method, Native):
            return Plan(method, layout, labelled, contrasts, omitted, arguments=arguments)
        if self.contrast is None:
            method.check(layout)
        require_few_covariates(layout)
        refusals = _refusals(contrasts, layout) if self.contrast and method.traits.clustered else {}
        return Plan(method, layout, labelled, contrasts, omitted, refusals)

    def _orders_groups(self) -> bool:
        return isinstance(self.method, Native) or self.contrast is not None


def _refusals(contrasts: list[Contrast], layout: Layout) -> dict[Contrast, str]:
    """Find the contrasts that have too few clusters, and raise if all do."""
    refusals, labels = {}, layout.groups.tolist()
    for contrast in contrasts:
        try:
            require_clusters(contrast.cells(layout.totals), contrast.labels(labels))
        except NotApplicableError as error:
            refusals[contrast] = str(error)
    if len(refusals) == len(contrasts):
        raise NotApplicableError(refusals[contrasts[0]])
    return refusals
