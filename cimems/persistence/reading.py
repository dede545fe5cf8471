"""Reads runs, and single rows of many runs, back."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
import sqlalchemy as sa

from cimems.cim import Diagnostic, Scan
from cimems.cim.scan_vocabulary import QUALITIES
from cimems.core import Result
from cimems.persistence.access import joined
from cimems.persistence.column_format import SharedColumn, decode_block, decode_shared
from cimems.persistence.compression import damaged, versioned
from cimems.persistence.packing import FORMAT, MANIFEST, SCAN
from cimems.persistence.records import Run
from cimems.persistence.tables import Tables

Description = dict[str, Any]  # of a table, as the manifest has it


def select_runs(
    connection: sa.Connection,
    tables: Tables,
    *,
    run_id: int | None = None,
    job: str | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
    times: Sequence[datetime] | None = None,
    statuses: Sequence[str] | None = None,
    mode: str | None = None,
    with_scan: bool = False,
    limit: int | None = None,
) -> list[Run]:
    runs = tables.runs
    statement = sa.select(runs).order_by(runs.c.time.desc(), runs.c.id.desc()).limit(limit)
    for column, wanted in ((runs.c.id, run_id), (runs.c.job, job), (runs.c.mode, mode)):
        statement = statement if wanted is None else statement.where(column == wanted)
    statement = statement if since is None else statement.where(runs.c.time >= since)
    statement = statement if until is None else statement.where(runs.c.time <= until)
    statement = statement if times is None else statement.where(runs.c.time.in_(times))
    statement = statement if statuses is None else statement.where(runs.c.status.in_(statuses))
    if with_scan:
        blocks = tables.blocks
        statement = statement.where(sa.exists().where(blocks.c.run_id == runs.c.id, blocks.c.name == SCAN))
    return [
        Run(
            **{name: row[name] for name in Run.__annotations__}
            | {"figures": json.loads(row["figures"]), "results": json.loads(row["results"])}
        )
        for row in connection.execute(statement).mappings()
    ]


class RunReader:
    """Reads within one transaction, and decodes a column that runs share only once."""

    def __init__(self, connection: sa.Connection, tables: Tables) -> None:
        self._connection, self._tables = connection, tables
        self.shared = lru_cache(maxsize=64)(self._shared)

    def manifest(self, run: Run) -> dict[str, Any] | None:
        """None if the run has been removed since it was listed."""
        data = next(self._blocks(run, MANIFEST), None)
        return None if data is None else versioned(data, FORMAT)

    def result(self, run: Run, described: dict[str, Any]) -> Result:
        notes = self.shared(run.job, described["diagnostics"]).cells()
        return Result(
            described["status"],
            figures=described["figures"],
            tables={name: self.table(run, table) for name, table in described["tables"].items()},
            diagnostics=[Diagnostic(**note | {"ids": tuple(note["ids"])}) for note in notes],
        )

    def scan(self, run: Run, described: Description) -> Scan:
        columns: dict[str, Any] = self.table(run, described)
        columns["quality"] = [QUALITIES[code] for code in columns["quality"]]
        columns["end"] = [end or None for end in columns["end"]]
        return Scan(**columns, source=f"run {run.id}")

    def table(self, run: Run, described: Description) -> dict[str, np.ndarray]:
        dtypes = _dtypes(described)
        blocks = [decode_block(data, list(dtypes.values())) for data in self._blocks(run, described["blocks"])]
        columns = {
            name: np.concatenate([np.empty(0, dtype), *(block[index] for block in blocks)])
            for index, (name, dtype) in enumerate(dtypes.items())
        }
        if any(len(column) != described["rows"] for column in columns.values()):
            raise damaged()
        return {
            name: columns[name] if name in columns else self.shared(run.job, form["shared"]).cells()
            for name, form in described["columns"].items()
        }

    def row(self, run: Run, described: Description, row: int) -> dict[str, Any]:
        cells: dict[str, Any] = {}
        if dtypes := _dtypes(described):
            part, offset = divmod(row, described["block_rows"])
            block = decode_block(next(self._blocks(run, described["blocks"], part), b""), list(dtypes.values()))
            cells = {name: column[offset].item() for name, column in zip(dtypes, block, strict=True)}
        for name, form in described["columns"].items():
            if "shared" in form:
                column = self.shared(run.job, form["shared"])
                cells[name] = column.distinct[column.codes[row]]
        return {name: cells[name] for name in described["columns"]}

    def _blocks(self, run: Run, name: str, part: int | None = None) -> Iterator[bytes]:
        blocks = self._tables.blocks
        statement = sa.select(blocks.c.data).where(blocks.c.run_id == run.id, blocks.c.name == name)
        statement = statement.order_by(blocks.c.part) if part is None else statement.where(blocks.c.part == part)
        return iter(self._connection.scalars(statement).all())

    def _shared(self, job: str, digest: str) -> SharedColumn:
        parts = self._tables.shared_parts
        return decode_shared(joined(self._connection, parts, parts.c.job == job, parts.c.digest == digest))


def _dtypes(described: Description) -> dict[str, str]:
    return {name: form["dtype"] for name, form in described["columns"].items() if "dtype" in form}
