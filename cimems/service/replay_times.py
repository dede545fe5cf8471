"""The times of a replay. A year has millions, so they are never all held at once."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import islice

from cimems.cim import OptionError
from cimems.persistence import Run, Store
from cimems.scada_adapter.source import in_utc
from cimems.service.job import Job

REPLAY = "replay"
_TIMES_A_QUERY = 500


class ReplayTimes:
    """From `start` in steps of `every` or of the job's interval, or the times of its cron. None lies in the future."""

    def __init__(self, job: Job, start: datetime, end: datetime, every: timedelta | None = None) -> None:
        self._job, self.start, self.end = job, in_utc(start), min(in_utc(end), datetime.now(UTC))
        self._step = every or (job.schedule.every if job.schedule else None)
        if self.start > self.end:
            message = f"The span starts at {self.start:%Y-%m-%d %H:%M:%S} UTC, after its end or in the future."
            raise OptionError(f"{message} Check --from and --to.", "bad-span")
        if self._step is None and job.schedule is None:
            raise OptionError(f"{job.path}: has no [schedule], so give the step as --every.", "bad-job")
        if self._step and self.count > 50_000_000:
            raise OptionError(f"The span has {self.count:,} steps. Shorten it, or give a longer --every.", "bad-span")

    @cached_property
    def count(self) -> int:
        return (self.end - self.start) // self._step + 1 if self._step else sum(1 for _ in self)

    def __iter__(self) -> Iterator[datetime]:
        if step := self._step:
            yield from (self.start + number * step for number in range(self.count))
        elif schedule := self._job.schedule:
            time = self.start - timedelta(microseconds=1)
            while (time := schedule.next_after(time)) <= self.end:
                yield time

    def with_runs(self, store: Store) -> Iterator[tuple[datetime, Run | None]]:
        """Each time, with the last run that a replay stored for it."""
        times = iter(self)
        while some := list(islice(times, _TIMES_A_QUERY)):
            runs = {run.time: run for run in reversed(store._runs_at(self._job.name, some, REPLAY))}
            yield from ((time, runs.get(time)) for time in some)


class ReplayedRuns:
    """The stored runs of those times, oldest first. Each pass reads them anew."""

    def __init__(self, times: ReplayTimes, store: Store) -> None:
        self._times, self._store = times, store

    def __iter__(self) -> Iterator[Run]:
        return (run for _, run in self._times.with_runs(self._store) if run is not None)
