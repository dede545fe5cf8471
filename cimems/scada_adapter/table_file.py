"""Reads a CSV or xlsx file into named columns."""

from __future__ import annotations

import csv
import io
import zipfile
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cimems.cim.errors import ScanError
from cimems.cim.text import decode, read_bytes

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 30

_Row = tuple[int, list[Any]]


@dataclass(frozen=True)
class TableFile:
    columns: dict[str, list[Any]]  # by lower-case header; an empty cell is ""
    lines: list[int]
    delimiter: str | None  # None for a workbook


def read_table(path: Path, required: Collection[str]) -> TableFile:
    """The header is the first row that names all `required` columns. Title rows and empty rows are skipped."""
    data = read_bytes(path, ScanError)
    if data.startswith(b"PK"):
        candidates: Iterable[tuple[str | None, list[_Row]]] = ((None, rows) for rows in _sheets(path, data))
    else:
        text = decode(data)
        candidates = ((delimiter, _csv_rows(path, text, delimiter)) for delimiter in _DELIMITERS if delimiter in text)
    for delimiter, rows in candidates:
        for index, (_, cells) in enumerate(rows[:_HEADER_SEARCH_ROWS]):
            header = [str(cell).lower() for cell in cells]
            if set(required) <= set(header):
                return _columns(path, header, rows[index + 1 :], delimiter)
    raise ScanError(
        f"{path}: no header row names the columns {', '.join(required)}. Give a CSV or xlsx file with that header.",
        "bad-columns",
    )


def _columns(path: Path, header: list[str], rows: list[_Row], delimiter: str | None) -> TableFile:
    while not header[-1]:
        header.pop()
    width = len(header)
    for name in header:
        if name and header.count(name) > 1:
            raise ScanError(f"{path}: the column '{name}' appears twice. Remove or rename one.", "bad-columns")
    for line, cells in rows:
        if len(cells) > width and delimiter and any(cell != "" for cell in cells[width:]):
            raise ScanError(
                f"{path}, line {line}: has more cells than the header's {width}. "
                f"Quote any value that holds '{delimiter}'.",
                "bad-row",
            )
        cells += [""] * (width - len(cells))
    columns = {name: [cells[index] for _, cells in rows] for index, name in enumerate(header) if name}
    return TableFile(columns, [line for line, _ in rows], delimiter)


def _csv_rows(path: Path, text: str, delimiter: str) -> list[_Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ScanError(f"{path}, line {reader.line_num}: is not CSV ({error}). Correct it.", "bad-row") from error
    return [(line, cells) for line, cells in rows if any(cells)]


def _sheets(path: Path, data: bytes) -> list[list[_Row]]:
    import openpyxl

    try:
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = [list(sheet.iter_rows(min_row=1, values_only=True)) for sheet in workbook.worksheets]
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError) as error:
        raise ScanError(f"{path}: is not a readable xlsx workbook ({error}). Save it again.", "unreadable") from error
    tidy = [[[_tidy(cell) for cell in cells] for cells in sheet] for sheet in sheets]
    return [[(line, cells) for line, cells in enumerate(sheet, 1) if set(cells) - {""}] for sheet in tidy]


def _tidy(cell: Any) -> Any:
    return "" if cell is None else cell.strip() if isinstance(cell, str) else cell
