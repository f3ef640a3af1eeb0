"""A line of progress on standard error."""

import sys
import time

_QUIET_SECONDS = 10.0


class Progress:
    """Report now and then; with `enabled=None`, only once the run has proved long."""

    def __init__(self, work: str, total: int, units: str, enabled: bool | None) -> None:
        self._work, self._total, self._units, self._enabled = work, total, units, enabled
        self._done = 0
        self._started = self._shown = time.monotonic()

    def announce(self, step: str) -> None:
        """Name a last step that cannot be counted, if progress has been reported."""
        if self._enabled:
            print(f"{self._work}: {step}", file=sys.stderr, flush=True)

    def advance(self, finished: int) -> None:
        """Count finished units."""
        self._done += finished
        now = time.monotonic()
        due = now - self._shown >= _QUIET_SECONDS
        if self._enabled is False or not (due or (self._enabled and self._done == self._total)):
            return
        self._enabled, self._shown = True, now
        left = (now - self._started) * (self._total - self._done) / self._done
        done = f"{self._done:,} of {self._total:,} {self._units}"
        print(f"{self._work}: {done}, {left / 60:.1f} min left", file=sys.stderr, flush=True)
