"""The package's one exception class, and how it warns."""

import inspect
import warnings


class NotApplicableError(ValueError):
    """The data are valid, but this method cannot serve them."""

    of_layout = True  # whether the labels alone are the cause, so that any values would fail

    def of_values(self) -> "NotApplicableError":
        """Mark the values as the cause."""
        self.of_layout = False
        return self


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("clusterwmw."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
