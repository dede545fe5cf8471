"""One time of a replay as a task. A worker gets readings and returns bytes to store, so it needs no database."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any, Self

import numpy as np

from cimems.cim import CimemsError, Diagnostic, Network, Scan
from cimems.cim.scan_vocabulary import QUALITIES
from cimems.core import Result, StateEstimation
from cimems.core.results.result import Columns, Status, plain
from cimems.persistence import Store
from cimems.persistence.packing import PackedRun, RunPacker
from cimems.scada_adapter import Readings
from cimems.scada_adapter.secrets import redact
from cimems.service.pipeline import Cycle, Study, compute
from cimems.service.replay_times import REPLAY


@dataclass(frozen=True)
class Task:
    """A scan without its layout, which the worker has. `known` are the shared columns that need not come back."""

    time: datetime
    values: np.ndarray
    quality_codes: np.ndarray
    newest_sample: datetime | None
    notes: list[Diagnostic]
    read_s: float
    known: frozenset[str]

    @classmethod
    def of(cls, time: datetime, readings: Readings, read_s: float, known: frozenset[str]) -> Self:
        # A worker knows no password, so it could not strike one out.
        notes = [replace(note, message=redact(note.message)) for note in readings.diagnostics]
        scan = readings.scan
        return cls(time, scan.values, scan.quality_codes, readings.newest_sample, notes, read_s, known)


@dataclass(frozen=True)
class Summary:
    """A result without the contents of its tables."""

    status: Status
    figures: dict[str, Any]
    diagnostics: list[Diagnostic]
    table_names: list[str]

    def with_tables(self, store: Store, run_id: int, name: str) -> Result:
        """They are read from the store on first use."""
        stored: list[Result] = []

        def columns(table: str) -> Columns:
            stored[:] = stored or [store.result(run_id, name)]
            return stored[0].columns(table)

        tables = {table: partial(columns, table) for table in self.table_names}
        return Result(self.status, figures=self.figures, tables=tables, diagnostics=self.diagnostics)


@dataclass(frozen=True)
class Answer:
    run: PackedRun
    summaries: dict[str, Summary]
    error: CimemsError | None
    seconds: dict[str, float]


class Estimator:
    """Answers tasks, in this process or in another."""

    def __init__(self, job_name: str, points: Scan, estimator: StateEstimation, studies: Mapping[str, Study]) -> None:
        self._job_name, self._points, self._estimator, self._studies = job_name, points, estimator, studies
        self._packer = RunPacker()

    @classmethod
    def on_worker(
        cls, job_name: str, points: Scan, network: Network, options: Mapping[str, Any], studies: Mapping[str, Any]
    ) -> Self:
        made = {name: make(network) for name, make in studies.items()}
        return cls(job_name, points, StateEstimation(network, **options), made)

    def __call__(self, task: Task) -> Answer:
        qualities = np.array(QUALITIES, dtype=object)[task.quality_codes].tolist()
        scan = self._points.with_values(task.values, quality=qualities)
        cycle = Cycle(task.time, self._estimator.network, scan, newest_sample=task.newest_sample)
        cycle.seconds["read"] = task.read_s
        compute(cycle, self._estimator, self._studies, task.notes)
        run = self._packer.pack(self._job_name, task.time, mode=REPLAY, **cycle._contents())
        run.shared |= dict.fromkeys(task.known & run.shared.keys(), b"")
        summaries = {
            name: Summary(result.status, plain(result.figures), result.diagnostics, result.table_names)
            for name, result in cycle.results.items()
        }
        return Answer(run, summaries, cycle.error, cycle.seconds)
