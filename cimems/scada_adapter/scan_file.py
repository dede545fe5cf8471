"""Reads a scan from a CSV or xlsx file."""

from __future__ import annotations

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from cimems.cim import Scan, ScanError
from cimems.scada_adapter.table_file import read_table


def read_scan(path: str | os.PathLike[str]) -> Scan:
    """Columns: `at` and `value`, and optionally `kind`, `end`, `sigma`, `unit`, `id`, `time` and `quality`."""
    table = read_table(Path(path), required=("at", "value"))
    columns, lines = table.columns, table.lines
    if not lines:
        raise ScanError(f"{path}: has a header but no readings. Add a row for each reading.", "no-readings")
    sigmas = [_sigma(cell, f"{path}, line {line}") for cell, line in zip(columns.get("sigma", ()), lines, strict=False)]
    times = [_time(cell, f"{path}, line {line}") for cell, line in zip(columns.get("time", ()), lines, strict=False)]
    return Scan(
        at=columns["at"],
        value=columns["value"],
        kind=columns.get("kind"),
        end=columns.get("end"),
        unit=columns.get("unit"),
        id=columns.get("id"),
        quality=columns.get("quality"),
        sigma=sigmas or None,
        time=times or None,
        source=str(path),
        lines=lines,
    )


def _sigma(cell: Any, place: str) -> float:
    try:
        return np.nan if cell == "" else float(cell)
    except (TypeError, ValueError):
        raise ScanError(f"{place}: the sigma '{cell}' must be a positive number, or empty.", "bad-sigma") from None


def _time(cell: Any, place: str) -> np.datetime64:
    if cell == "":
        return np.datetime64("NaT")
    try:
        moment = cell if isinstance(cell, datetime) else datetime.fromisoformat(str(cell))
    except ValueError:
        raise ScanError(
            f"{place}: the time '{cell}' is unclear. Write it as 2025-03-01 14:30:00.", "bad-time"
        ) from None
    return np.datetime64(moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment)
