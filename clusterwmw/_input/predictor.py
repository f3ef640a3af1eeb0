"""Read the ordered predictor of a trend."""

from typing import NamedTuple

from clusterwmw._errors import NotApplicableError
from clusterwmw._input.column import Column
from clusterwmw._input.values import Values, read_values
from clusterwmw._typing import Mask


class Predictor(NamedTuple):
    """What the rows are ordered by."""

    values: Values
    name: object = None

    def take(self, rows: Mask) -> "Predictor":
        """Keep some rows."""
        return Predictor(self.values.take(rows), self.name)


def read_predictor(column: Column) -> Predictor:
    """Read it as values are read. Labels are data that another method can serve."""
    try:
        return Predictor(read_values(column, "predictor"), column.name)
    except ValueError as error:
        raise NotApplicableError(
            f"{error} A trend needs an order. To compare groups that have none, use "
            "PairwiseEffects, or RelativeEffect for two."
        ) from None
