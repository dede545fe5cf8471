"""A run as the bytes that will be stored. Packing needs no database, so a run can wait for one."""

from __future__ import annotations

import json
import uuid
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from cimems.cim import OptionError, Scan
from cimems.core import Result
from cimems.core.results.result import plain
from cimems.persistence.access import digest_of
from cimems.persistence.column_format import BLOCK_ROWS, encode_blocks, encode_shared, is_numeric
from cimems.persistence.compression import as_json, compress
from cimems.persistence.tables import LATEST_COLUMNS
from cimems.scada_adapter.secrets import redact

FORMAT = 1
ESTIMATE = "estimate"
MANIFEST, SCAN = "manifest", "scan"  # names of blocks


@dataclass
class PackedRun:
    row: dict[str, Any]  # of the table of runs
    blocks: dict[str, list[bytes]] = field(default_factory=dict)
    shared: dict[str, bytes] = field(default_factory=dict)
    latest: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)

    @property
    def size_bytes(self) -> int:
        return sum(len(block) for blocks in self.blocks.values() for block in blocks) + 2000  # and its row


class RunPacker:
    """Remembers the last run's text columns, which spares encoding them again."""

    def __init__(self, latest_tables: Collection[str] = ("buses",)) -> None:
        self._latest_tables = latest_tables
        self._previous: dict[tuple[str, str], tuple[Any, str, bytes]] = {}

    def pack(
        self,
        job: str,
        time: datetime,
        *,
        scan: Scan | None = None,
        results: Mapping[str, Result] | None = None,
        error: str | None = None,
        mode: str = "live",
        model_id: int | None = None,
        newest_sample: datetime | None = None,
        seconds: float | None = None,
    ) -> PackedRun:
        results = results or {}
        main = results.get(ESTIMATE, next(iter(results.values()), None))
        figures = plain(main.figures) if main is not None else {}
        run = PackedRun(
            {
                "job": job,
                "time": time,
                "status": "failed" if main is None else main.status,
                "mode": mode,
                "figures": json.dumps(
                    {k: v for k, v in figures.items() if not isinstance(v, list | dict)}, default=str
                ),
                "results": json.dumps({name: result.status for name, result in results.items()}),
                "token": uuid.uuid4().hex,
                "error": error and storable(redact(error)),
                "model_id": model_id,
                "newest_sample": newest_sample,
                "seconds": seconds,
            }
        )
        manifest = {
            "format": FORMAT,
            "scan": None if scan is None else self._scan(run, scan),
            "results": {name: self._result(run, index, result) for index, (name, result) in enumerate(results.items())},
        }
        try:
            run.blocks[MANIFEST] = [compress(as_json(manifest))]
        except TypeError as failure:
            raise OptionError(f"A result's figures cannot be stored ({failure}). Use numbers.", "unstorable") from None
        if main is not None and main.is_usable and mode == "live":
            for name in set(self._latest_tables) & set(main.table_names):
                columns = main.columns(name)
                run.latest[name] = {column: columns[column] for column in LATEST_COLUMNS[name] if column in columns}
        return run

    def _scan(self, run: PackedRun, scan: Scan) -> dict[str, Any]:
        layout = scan.layout
        columns: dict[str, Any] = {"value": scan.values, "sigma": scan.sigmas, "quality": scan.quality_codes}
        columns |= {"at": layout.at, "kind": layout.kinds, "end": layout.ends, "unit": layout.units, "id": layout.ids}
        return self._table(run, SCAN, columns if scan.times is None else columns | {"time": scan.times})

    def _result(self, run: PackedRun, index: int, result: Result) -> dict[str, Any]:
        names = result.table_names
        # Notes can name thousands of ids, and seldom change.
        notes = [{**found.to_dict(), "message": redact(found.message)} for found in result.diagnostics]
        return {
            "status": result.status,
            "figures": plain(result.figures),
            "diagnostics": self._shared(run, (str(index), "diagnostics"), notes),
            "tables": {name: self._table(run, f"{index}/{n}", result.columns(name)) for n, name in enumerate(names)},
        }

    def _table(self, run: PackedRun, blocks_name: str, columns: Mapping[str, Any]) -> dict[str, Any]:
        if len(lengths := set(map(len, columns.values()))) > 1:
            raise OptionError(f"The columns {', '.join(columns)} of a result differ in length.", "unstorable")
        numeric = {
            name: cells for name, cells in columns.items() if isinstance(cells, np.ndarray) and is_numeric(cells)
        }
        run.blocks[blocks_name] = encode_blocks(list(numeric.values()))
        described = {
            name: {"dtype": cells.dtype.str}
            if name in numeric
            else {"shared": self._shared(run, (blocks_name, name), cells)}
            for name, cells in columns.items()
        }
        return {"blocks": blocks_name, "block_rows": BLOCK_ROWS, "rows": max(lengths, default=0), "columns": described}

    def _shared(self, run: PackedRun, key: tuple[str, str], column: Any) -> str:
        cells = column.tolist() if isinstance(column, np.ndarray) else column
        previous, digest, data = self._previous.get(key, (None, "", b""))
        is_same = False
        with suppress(ValueError):  # cells that are arrays have no single answer
            is_same = cells is previous or cells == previous
        if not is_same:
            encoded = encode_shared(list(cells))
            digest, data = digest_of(encoded), compress(encoded, level=3)
            self._previous[key] = (cells, digest, data)
        run.shared[digest] = data
        return digest


def storable(text: str) -> str:
    """PostgreSQL takes no NUL in text, and no database half a surrogate pair."""
    return text.replace("\0", " ").encode(errors="replace").decode()
