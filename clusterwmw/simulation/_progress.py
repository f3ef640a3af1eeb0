"""A line of progress on standard error."""

import sys
import time

_QUIET_SECONDS = 10.0


class Progress:
    """Report now and then; with `enabled=None`, only once the run has proved long."""

    def __init__(self, total: int, enabled: bool | None) -> None:
        self._total, self._done, self._enabled = total, 0, enabled
        self._started = self._shown = time.monotonic()

    def advance(self, replications: int) -> None:
        """Count finished replications."""
        self._done += replications
        now = time.monotonic()
        due = now - self._shown >= _QUIET_SECONDS
        if self._enabled is False or not (due or (self._enabled and self._done == self._total)):
            return
        self._enabled, self._shown = True, now
        left = (now - self._started) * (self._total - self._done) / self._done
        message = (
            f"simulate: {self._done:,} of {self._total:,} replications, {left / 60:.1f} min left"
        )
        print(message, file=sys.stderr, flush=True)
