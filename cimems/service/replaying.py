"""Estimates a span of history."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

from cimems.cim import OptionError
from cimems.persistence.recorder import Recorder
from cimems.scada_adapter import ScadaSource
from cimems.scada_adapter.source import in_utc
from cimems.service.job import Job
from cimems.service.pipeline import Cycle, Pipeline, Study

REPLAY = "replay"


def replay(
    job: Job,
    start: datetime,
    end: datetime,
    *,
    every: timedelta | None = None,
    again: bool = False,
    source: ScadaSource | None = None,
    studies: Mapping[str, Study] | None = None,
) -> Iterator[Cycle]:
    """Yields each cycle once it is stored. Unless `again`, times that an earlier replay estimated are skipped.

    A fault of either database raises, and a later call then resumes.
    """
    times = replay_times(job, start, end, every)
    store = job.open_store()
    recorder = Recorder(store, job.name, REPLAY)
    with ExitStack() as resources:
        resources.callback(recorder.lock.release)
        recorder.lock.hold()
        pipeline = Pipeline(job, store, source, studies)
        if not resources.enter_context(pipeline.source).has_history():
            message = f"{job.path}: the source holds only present values. Point the job at a table of history."
            raise OptionError(message, "no-history")
        if not again:
            done = {run.time for run in store.runs(job.name, since=start, until=end, mode=REPLAY)}
            times = [time for time in times if time not in done]
        readings = pipeline.inputs.feed.read_range(times)
        for time in times:
            cycle = pipeline.cycle(time, lambda _: next(readings))
            if cycle.error is not None and cycle.scan is None:
                raise cycle.error
            recorder.add(time, cycle.network, pipeline.inputs.model_id, **cycle._contents())
            cycle.run_id = recorder.flush()
            yield cycle


def replay_times(job: Job, start: datetime, end: datetime, every: timedelta | None = None) -> list[datetime]:
    """From `start` in steps of `every` or of the job's interval, or the times of its cron. None lies in the future."""
    start, end = in_utc(start), min(in_utc(end), datetime.now(UTC))
    if start > end:
        message = (
            f"The span starts at {start:%Y-%m-%d %H:%M:%S} UTC, after its end or in the future. Check --from and --to."
        )
        raise OptionError(message, "bad-span")
    if step := every or (job.schedule and job.schedule.every):
        count = (end - start) // step + 1
        if count > 50_000_000:
            raise OptionError(f"The span has {count:,} steps. Shorten it, or give a longer --every.", "bad-span")
        return [start + number * step for number in range(count)]
    if job.schedule is None:
        raise OptionError(f"{job.path}: has no [schedule], so give the step as --every.", "bad-job")
    times, time = [], start - timedelta(microseconds=1)
    while (time := job.schedule.next_after(time)) <= end:
        times.append(time)
    return times
