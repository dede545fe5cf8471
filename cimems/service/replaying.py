"""Estimates a span of history. This process reads and stores, in order of time; workers may do the computing."""

from __future__ import annotations

import logging
import os
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from datetime import datetime, timedelta
from functools import partial
from itertools import chain, tee
from typing import cast

from cimems.cim import CimemsError, OptionError
from cimems.core.options import between
from cimems.core.workers.cluster import ClusterPool, checked_address
from cimems.core.workers.local import LocalPool
from cimems.core.workers.pool import Pool, cores
from cimems.persistence.recorder import Recorder
from cimems.scada_adapter import ScadaSource
from cimems.scada_adapter.secrets import without_secrets
from cimems.service.job import Job
from cimems.service.job_studies import JobStudy
from cimems.service.pipeline import Cycle, Pipeline, Study, stage
from cimems.service.replay_tasks import Answer, Estimator, Task
from cimems.service.replay_times import REPLAY, ReplayTimes

_log = logging.getLogger(__name__)
_MOST_DEFAULT_WORKERS = 8  # each holds the model, and more would only wait for the reading and storing
_WORK_WORTH_WORKERS_S = 15.0
_FOLLOWING_OPTIONS = {"start": "warm", "restore": "last", "innovation": True}


def replay(
    job: Job,
    start: datetime,
    end: datetime,
    *,
    every: timedelta | None = None,
    again: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    source: ScadaSource | None = None,
    studies: Mapping[str, Study] | None = None,
) -> Iterator[Cycle]:
    """Yields each cycle once it is stored. Unless `again`, times that an earlier replay estimated are skipped.

    It computes in `workers` processes, by default one for each core if the span is long, or on the Dask scheduler at
    `cluster`. A fault of either database or of the cluster raises, and a later call then resumes.
    """
    if workers is not None and cluster is not None:
        raise OptionError("A cluster has its own workers. Give either --workers or --cluster.", "bad-option")
    workers = None if workers is None else int(between("workers", workers, 1, 1024))
    cluster = None if cluster is None else checked_address(cluster)
    times, job, store = ReplayTimes(job, start, end, every), _with_independent_estimates(job), job.open_store()
    recorder = Recorder(store, job.name, REPLAY)
    with ExitStack() as resources:
        resources.callback(recorder.lock.release)
        recorder.lock.hold()
        pipeline = Pipeline(job, store, source, studies)
        if not resources.enter_context(pipeline.source).has_history():
            message = f"{job.path}: the source holds only present values. Point the job at a table of history."
            raise OptionError(message, "no-history")
        if workers != 1 and (reason := _why_in_order(job, pipeline)):
            _log.warning("This replay runs in one process, since %s.", reason)
            workers, cluster = 1, None
        due = times if again else (time for time, run in times.with_runs(store) if run is None)
        work = _Work(job, pipeline, due, times)
        for cycle, answer in resources.enter_context(closing(work.done(workers, cluster))):
            recorder.add_packed(answer.run, cycle.network, pipeline.inputs.model_id)
            cycle.run_id = run_id = recorder.flush()
            assert run_id is not None
            cycle.results = {name: each.with_tables(store, run_id, name) for name, each in answer.summaries.items()}
            cycle.error, cycle.seconds = answer.error, answer.seconds
            yield cycle


def _with_independent_estimates(job: Job) -> Job:
    """A warm start, and a solver that is compiled after some scans, would make a run depend on those before it."""
    options = {"start": "cold", "solver": "hachtel"} | job.estimator
    if options["solver"] == "hachtel":
        options["solver"] = "hachtel-compiled"
    return job.model_copy(update={"estimator": options})


def _why_in_order(job: Job, pipeline: Pipeline) -> str | None:
    for name, value in _FOLLOWING_OPTIONS.items():
        if job.estimator.get(name) == value:
            return f"[estimator] {name} makes each estimate depend on those before it"
    for name, study in pipeline.studies.items():
        if not (isinstance(study, JobStudy) and study.is_independent):
            return f"the study '{name}' may depend on earlier scans"
    return None


class _Work:
    def __init__(self, job: Job, pipeline: Pipeline, due: Iterable[datetime], times: ReplayTimes) -> None:
        self._job, self._pipeline, self._inputs, self._times = job, pipeline, pipeline.inputs, times
        self._shared: dict[str, bytes] = {}  # the last run's text columns
        self._waiting: deque[tuple[Cycle, dict[str, bytes]]] = deque()
        self._tasks = self._read(due)

    def done(self, workers: int | None, cluster: str | None) -> Generator[tuple[Cycle, Answer], None, None]:
        count = workers or min(cores(), _MOST_DEFAULT_WORKERS)
        if cluster is None and (workers is None or count == 1):
            yield from self._here(may_hand_over=count > 1)
        if (first := next(self._tasks, None)) is not None:
            with self._pool(count, cluster) as pool:
                yield from map(self._matched, pool.map(chain([first], self._tasks)))

    def _here(self, may_hand_over: bool) -> Iterator[tuple[Cycle, Answer]]:
        """Until it shows that what is left is worth starting workers for."""
        inputs, times = self._inputs, self._times
        estimator = Estimator(self._job.name, inputs.feed.point_map.points, inputs.estimator, self._pipeline.studies)
        recent_s: deque[float] = deque(maxlen=3)
        for task in self._tasks:
            answer = estimator(task)
            yield self._matched(answer)
            recent_s.append(sum(answer.seconds.values()))
            if may_hand_over and len(recent_s) == recent_s.maxlen and task.time < times.end:
                left = times.count * ((times.end - task.time) / (times.end - times.start))
                if left * min(recent_s) > _WORK_WORTH_WORKERS_S:
                    return

    def _pool(self, count: int, cluster: str | None) -> Pool:
        job, inputs = self._job, self._inputs
        own = cast(dict[str, JobStudy], self._pipeline.studies)
        studies = {name: study.portable(with_files=cluster is not None) for name, study in own.items()}
        points = inputs.feed.point_map.points
        setup = partial(Estimator.on_worker, job.name, points, inputs.network, job.estimator, studies)
        return LocalPool(setup, count, without_secrets(os.environ)) if cluster is None else ClusterPool(setup, cluster)

    def _read(self, due: Iterable[datetime]) -> Iterator[Task]:
        """One feed reads them all, so a position that becomes unknown is held whichever worker gets the scan."""
        times, asked = tee(due)
        scans = self._inputs.feed.read_range(asked)
        for time in times:
            cycle = Cycle(time, self._inputs.network)
            readings = stage(cycle, "read", lambda: next(scans))
            if isinstance(readings, CimemsError):
                raise readings
            cycle.scan, cycle.newest_sample = readings.scan, readings.newest_sample
            self._waiting.append((cycle, self._shared))
            yield Task.of(time, readings, cycle.seconds["read"], frozenset(self._shared))

    def _matched(self, answer: Answer) -> tuple[Cycle, Answer]:
        cycle, known = self._waiting.popleft()
        self._shared = answer.run.shared = {digest: data or known[digest] for digest, data in answer.run.shared.items()}
        return cycle, answer
