"""The fit of a method whose weights differ from row to row, so that it cannot share a ranking."""

from typing import Any, ClassVar, TypeVar

from sklearn.utils.metadata_routing import UNUSED

from clusterwmw._data.column_names import look_up
from clusterwmw._data.layout import Layout
from clusterwmw._data.sample import Sample, parse
from clusterwmw._estimators import views
from clusterwmw._estimators.base import RankEstimator, Traits, fresh_fit, reading_options
from clusterwmw._inference.result import Result
from clusterwmw._statistics.effect import Effect
from clusterwmw._typing import Alternative, Data

_Self = TypeVar("_Self", bound="RowEstimator")


class RowEstimator(RankEstimator):
    """A method that takes one sample's rows at a time."""

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "values": UNUSED,
        "data": UNUSED,
        **dict.fromkeys(("clusters", "counts", "sample_weight"), True),
    }

    alternative: Alternative
    confidence_level: float
    variance_: float
    _effect_: Effect

    influence_ = property(views.influence)
    leverage_ = property(views.leverage)

    def _fit(self: _Self, data: Data, **arguments: Data) -> _Self:
        """Read, prepare, estimate and infer, store."""
        with fresh_fit(self):
            self._check_parameters()
            found = look_up(data, arguments)
            if "predictor" in found:  # which `parse` takes in place of the groups
                found["groups"] = found.pop("predictor")
            sample = parse(**found, **reading_options(self, self._traits()))
            self._store(*self._analyse(self._prepare(sample.layout), sample), sample)
        return self

    def _traits(self) -> Traits:
        raise NotImplementedError

    def _prepare(self, layout: Layout) -> Any:
        """Do the work that the layout alone allows, or raise `NotApplicableError`."""
        raise NotImplementedError

    def _analyse(self, prepared: Any, sample: Sample) -> tuple[Any, Result]:
        """Estimate and test. This changes nothing and issues no warning."""
        raise NotImplementedError

    def _store(self, estimate: Any, result: Result, sample: Sample) -> None:
        """Set every attribute of a single fit."""
        raise NotImplementedError
