"""Turns each protocol's quality codes into good, suspect or bad."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cimems.cim.errors import OptionError, ScanError
from cimems.cim.scan_vocabulary import BAD, GOOD, QUALITIES, SUSPECT

QualityScheme = str | Mapping[str, Sequence[Any]] | None


def _opc_da(code: int, is_status: bool) -> int:
    return {0xC0: GOOD, 0x40: SUSPECT}.get(code & 0xC0, BAD)


def _opc_ua(code: int, is_status: bool) -> int:
    return (GOOD, SUSPECT, BAD, BAD)[(code >> 30) & 0b11]  # also right for a code that was stored signed


def _iec_104(code: int, is_status: bool) -> int:
    # A switch has no overflow bit: its low bits are the position itself.
    return BAD if code & (0xC0 if is_status else 0xC1) else SUSPECT if code & 0x30 else GOOD


def _dnp3(code: int, is_status: bool) -> int:
    return GOOD if code & 0x01 and not code & (0x06 if is_status else 0x66) else BAD


def _iec_61850(code: int, is_status: bool) -> int:
    return (GOOD, BAD, BAD, SUSPECT)[code & 0b11]


def _ignition(code: int, is_status: bool) -> int:
    # Its own bad codes lie above one byte, and some would pass the OPC DA mask.
    return GOOD if 0xC0 <= code <= 0xFF else BAD


def _json_scada(code: int, is_status: bool) -> int:
    return BAD if code & 0x80 else GOOD


def _rapid_scada(code: int, is_status: bool) -> int:
    return GOOD if code in (1, 2, 11, 12, 13, 14, 15, 21) else BAD if code <= 0 or code in (3, 4, 23) else SUSPECT


SCHEMES: dict[str, Callable[[int, bool], int]] = {
    "opc-da": _opc_da,
    "opc-ua": _opc_ua,
    "iec-104": _iec_104,
    "dnp3": _dnp3,
    "iec-61850": _iec_61850,
    "ignition": _ignition,
    "json-scada": _json_scada,
    "rapid-scada": _rapid_scada,
}
_WORDS = {word: code for code, word in enumerate(QUALITIES)} | {
    **dict.fromkeys(("ok", "valid"), GOOD),
    **dict.fromkeys(("uncertain", "questionable"), SUSPECT),
    "invalid": BAD,
}


def check_scheme(scheme: QualityScheme) -> None:
    if isinstance(scheme, Mapping):
        is_valid = bool({"good", "bad"} & set(scheme)) and set(scheme) <= {"good", "suspect", "bad"}
    else:
        is_valid = scheme is None or scheme in SCHEMES
    if not is_valid:
        raise OptionError(f"The quality scheme {scheme!r} is unknown. {_CURE}", "bad-quality")


def grades(cells: Sequence[Any] | np.ndarray, is_status: np.ndarray, scheme: QualityScheme) -> np.ndarray:
    """An index into QUALITIES for each cell."""
    check_scheme(scheme)
    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    distinct = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
    table = np.array([[_grade(cell, status, scheme) for status in (False, True)] for cell in distinct], dtype=np.int8)
    return table[np.fromiter(map(distinct.__getitem__, cells), np.intp, len(cells)), is_status.astype(np.intp)]


def _grade(cell: Any, is_status: bool, scheme: QualityScheme) -> int:
    if cell is None or cell == "":
        return GOOD if scheme is None else SUSPECT
    if isinstance(scheme, Mapping):
        listed = (grade for grade, codes in scheme.items() if _comparable(cell) in map(_comparable, codes))
        return QUALITIES.index(next(listed, "bad" if "good" in scheme else "good"))
    # OPC UA writes its codes as Good_LocalOverride or BadNotConnected.
    if isinstance(cell, str) and (word := re.match(r"[A-Z]?[a-z]+|[A-Z]+", cell.strip())) and word[0].lower() in _WORDS:
        return _WORDS[word[0].lower()]
    if scheme is None:
        raise ScanError(f"The source has the quality code {cell!r}, and its meaning is not set. {_CURE}", "bad-quality")
    code = _code(cell, scheme)
    return BAD if code is None else SCHEMES[scheme](code, is_status)


def _code(cell: Any, scheme: str = "") -> int | None:
    if isinstance(cell, bytes):
        return int.from_bytes(cell)
    if isinstance(cell, str) and re.fullmatch(r"[01]{8,}", cell):  # a bit string
        return int(cell[::-1] if scheme == "iec-61850" else cell, 2)
    with suppress(ValueError, TypeError, OverflowError):
        return int(cell, 16) if isinstance(cell, str) and "x" in cell.lower() else int(float(cell))
    return None


def _comparable(cell: Any) -> int | str:
    code = _code(cell)
    return str(cell).strip().casefold() if code is None else code


_CURE = f"Set `quality` to one of {', '.join(SCHEMES)}, or list the codes: quality = {{ good = [0], suspect = [1] }}."
