"""Waiting: for the clock, and for a database to come back."""

from __future__ import annotations

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

_FIRST_S, _LONGEST_S = 1.0, 60.0
_LONGEST_IN_PERIODS = 5
_NAP_S = 0.1


class Backoff:
    """Pauses that double from a second to a minute. A fast schedule scales them down, so that it recovers fast too."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._pause_s, self._until = 0.0, 0.0

    def failed(self, period: timedelta | None) -> timedelta:
        period_s = period.total_seconds() if period else _LONGEST_S
        self._pause_s = min(2 * self._pause_s or min(_FIRST_S, period_s), _LONGEST_S, _LONGEST_IN_PERIODS * period_s)
        self._until = time.monotonic() + self._pause_s
        return timedelta(seconds=self._pause_s)

    def remaining(self) -> timedelta:
        return timedelta(seconds=max(self._until - time.monotonic(), 0))

    def is_over(self) -> bool:
        return not self.remaining()


def wait_until(moment: datetime, is_cancelled: Callable[[], bool]) -> bool:
    """False if it was cancelled. It naps, since setting an Event from a signal handler can deadlock."""
    latest = time.monotonic() + (moment - datetime.now(UTC)).total_seconds()  # even if the clock is set back
    while not is_cancelled():
        remaining_s = min((moment - datetime.now(UTC)).total_seconds(), latest - time.monotonic())
        if remaining_s <= 0:
            return True
        time.sleep(min(remaining_s, _NAP_S))
    return False
