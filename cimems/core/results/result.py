"""A status, a few figures and some tables: all that printing, exporting and storing need to know of a result."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cimems.cim import Diagnostic, OptionError
from cimems.cim.output_files import write_csv

if TYPE_CHECKING:
    import pandas

Status = Literal["ok", "partial", "suspect", "failed"]
Columns = dict[str, np.ndarray]
TableSource = Mapping[str, Any] | Callable[[], Mapping[str, Any]]


class Result:
    """Each figure and each table is also an attribute. A table is then a DataFrame, indexed by `id` if it has one.

    A table is given as columns by name, as a DataFrame, or as a function that makes either on first use.
    NaN and None mean "not determined".
    """

    def __init__(
        self,
        status: Status = "ok",
        *,
        figures: Mapping[str, Any] | None = None,
        tables: Mapping[str, TableSource] | None = None,
        diagnostics: Iterable[Diagnostic] = (),
    ) -> None:
        self.status = status
        self.figures = dict(figures or {})
        self.diagnostics = list(diagnostics)
        self._sources = dict(tables or {})
        self._columns: dict[str, Columns] = {}
        self._frames: dict[str, pandas.DataFrame] = {}

    @property
    def is_usable(self) -> bool:
        return self.status in ("ok", "partial")

    @property
    def table_names(self) -> list[str]:
        return list(self._sources)

    def columns(self, name: str) -> Columns:
        """A table as NumPy arrays, which spares importing pandas."""
        if name not in self._sources:
            raise OptionError(
                f"This result has no table '{name}'. It has: {', '.join(self._sources)}.", "unknown-table"
            )
        if name not in self._columns:
            source = self._sources[name]
            self._columns[name] = _as_columns(source() if callable(source) else source)
        return self._columns[name]

    def table(self, name: str) -> pandas.DataFrame:
        if name not in self._frames:
            import pandas

            frame = pandas.DataFrame(self.columns(name))
            self._frames[name] = frame.set_index("id") if "id" in frame else frame
        return self._frames[name]

    def records(self, name: str, rows: np.ndarray | slice = slice(None)) -> list[dict[str, Any]]:
        """A table, or some of its rows, as plain dictionaries with None for NaN."""
        columns = self.columns(name)
        cells = [_plain_column(column[rows]) for column in columns.values()]
        return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return {
            "status": self.status,
            **plain(self.figures),
            **{name: self.records(name) for name in self._sources},
            "diagnostics": [diagnostic.to_dict() for diagnostic in self.diagnostics],
        }

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """One file for each table, with `summary.csv` and `diagnostics.csv` beside them."""
        for name in self._sources:
            columns = self.columns(name)
            rows = zip(*map(_plain_column, columns.values()), strict=True)
            write_csv(Path(folder, f"{name}.csv"), list(columns), rows)
        notes = [list(diagnostic.to_dict().values()) for diagnostic in self.diagnostics]
        write_csv(Path(folder, "diagnostics.csv"), ["severity", "code", "message", "ids"], notes)
        figures = plain(self.figures)
        write_csv(Path(folder, "summary.csv"), ["status", *figures], [[self.status, *figures.values()]])

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("figures", ()):
            return self.figures[name]
        if name in self.__dict__.get("_sources", ()):
            return self.table(name)
        raise AttributeError(f"{type(self).__name__} has no attribute, figure or table {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.figures, *self._sources]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.status}, with the tables {', '.join(self._sources)}>"


def plain(value: Any) -> Any:
    """The same value in the types of strict JSON."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype("datetime64[ms]").tolist() if value.dtype.kind == "M" else value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    return value.isoformat() if hasattr(value, "isoformat") else value


def _plain_column(column: np.ndarray) -> list[Any]:
    if column.dtype.kind == "f":
        cells = column.astype(object)
        cells[~np.isfinite(column)] = None
        return cells.tolist()
    return column.tolist() if column.dtype.kind in "biuU" else plain(column)


def _as_columns(table: Any) -> Columns:
    if hasattr(table, "reset_index"):
        table = table.reset_index(drop=table.index.name is None)
    return {str(name): _as_array(cells) for name, cells in table.items()}


def _as_array(cells: Any) -> np.ndarray:
    if isinstance(cells, list | tuple) and not all(isinstance(cell, int | float | np.number) for cell in cells):
        return np.fromiter(cells, dtype=object, count=len(cells))
    return np.asarray(cells)
