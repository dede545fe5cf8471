"""Reads the tables of a MATPOWER case."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cimems.cim.errors import ModelError
from cimems.cim.text import decode, read_bytes

_MINIMUM_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 7}
_CODE = re.compile(r"""(?:[^%'"]+|'[^']*'|"[^"]*"|['"])*""")
_ASSIGNMENT = re.compile(r"\w+\.([\w.]+)\s*=\s*(.*)")
_STRING = re.compile(r"'((?:[^']|'')*)'")


@dataclass
class Case:
    path: Path
    base_mva: float = 0.0
    tables: dict[str, np.ndarray] = field(default_factory=dict)
    row_lines: dict[str, list[int]] = field(default_factory=dict)
    bus_names: list[str] = field(default_factory=list)

    def error(self, line: int, problem: str, code: str = "bad-matpower") -> ModelError:
        return ModelError(f"{self.path}, line {line}: {problem}", code)


def parse_case(path: Path) -> Case:
    case = Case(path)
    lines = _code_lines(decode(read_bytes(path, ModelError)))
    for number, code in lines:
        if code.startswith("function") or code.rstrip(";") in ("end", "return"):
            continue
        assignment = _ASSIGNMENT.fullmatch(code)
        if assignment is None:
            raise _refusal(case, number, code)
        name, rest = assignment.groups()
        if rest.startswith(("[", "{")):
            body = _bracketed(case, name, number, rest, lines)
            if name in _MINIMUM_COLUMNS:
                _read_table(case, name, body)
            elif name == "bus_name":
                case.bus_names = [text.replace("''", "'") for _, row in body for text in _STRING.findall(row)]
        elif name == "baseMVA":
            case.base_mva = _scalar(case, number, code, rest)
        elif name in _MINIMUM_COLUMNS:
            raise _refusal(case, number, code)
    absent = [f"mpc.{name}" for name in ("bus", "gen", "branch") if name not in case.tables]
    if absent or not case.base_mva > 0:
        raise ModelError(
            f"{path}: has no {', '.join(absent) or 'positive mpc.baseMVA'}. Give a MATPOWER case of format version 2.",
            "bad-matpower",
        )
    return case


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments, with `...` continuations joined."""
    in_block_comment, carried = False, ""
    for number, line in enumerate(text.splitlines(), start=1):
        code = line.strip()
        if code in ("%{", "%}") or in_block_comment:
            in_block_comment = code != "%}"
            continue
        if "%" in code and (match := _CODE.match(code)):
            code = match.group().strip()
        if "..." in code and "'" not in code:
            carried += code.partition("...")[0] + " "
        elif carried or code:
            yield number, carried + code
            carried = ""


def _bracketed(case: Case, name: str, start: int, rest: str, lines: Iterator[tuple[int, str]]) -> list[tuple[int, str]]:
    closer = "]" if rest[0] == "[" else "}"
    body, number, code = [], start, rest[1:]
    while closer not in (_STRING.sub("", code) if "'" in code else code):
        body.append((number, code))
        try:
            number, code = next(lines)
        except StopIteration:
            raise case.error(start, f"mpc.{name} is never closed, so the file is cut short. Copy it again.") from None
    inside, _, after = code.rpartition(closer)
    if after.strip(" \t;"):
        raise _refusal(case, number, code)
    return [*body, (number, inside)]


def _read_table(case: Case, name: str, body: list[tuple[int, str]]) -> None:
    rows, row_lines = [], []
    for number, code in body:
        for text in code.split(";"):
            if cells := text.replace(",", " ").split():
                try:
                    rows.append([float(cell) for cell in cells])
                except ValueError as error:
                    raise case.error(number, f"mpc.{name} must hold plain numbers ({error}). Correct it.") from None
                row_lines.append(number)
    width = max(len(rows[0]) if rows else 0, _MINIMUM_COLUMNS[name])
    if name == "gencost":
        width = max(map(len, rows), default=width)
        rows = [row + [0.0] * (width - len(row)) for row in rows]
    for number, row in zip(row_lines, rows, strict=True):
        if len(row) != width:
            raise case.error(number, f"this row of mpc.{name} has {len(row)} columns, not {width}. Correct it.")
    case.tables[name] = np.array(rows, dtype=float).reshape(len(rows), width)
    case.row_lines[name] = row_lines


def _scalar(case: Case, number: int, code: str, text: str) -> float:
    try:
        return float(text.rstrip("; \t"))
    except ValueError:
        raise _refusal(case, number, code) from None


def _refusal(case: Case, number: int, code: str) -> ModelError:
    return case.error(
        number,
        f"cimems does not run MATLAB code, and `{code[:60]}` may change the data. "
        "Load the case in MATPOWER and write it out with savecase.",
        "matpower-statement",
    )
