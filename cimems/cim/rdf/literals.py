"""Turns the text of a property into a value. Each parser raises ValueError or KeyError on bad text."""

from collections.abc import Callable
from typing import Any

_AS_GOOD_AS_INFINITE, _AS_GOOD_AS_ZERO = 1e30, 1e-100
_FLAGS = {"true": True, "false": False, "1": True, "0": False}


def _number(text: str) -> float:
    value = float(text)
    if not abs(value) < _AS_GOOD_AS_INFINITE:
        raise ValueError(text)
    return value if abs(value) > _AS_GOOD_AS_ZERO else 0.0


def means_unknown(text: str) -> bool:
    """Exporters write NaN, INF or the largest float for "not known" and "no limit"."""
    try:
        return not abs(float(text)) < _AS_GOOD_AS_INFINITE
    except ValueError:
        return False


def _whole_number(text: str) -> int:
    value = _number(text)
    if not (value.is_integer() and abs(value) < 2**53):
        raise ValueError(text)
    return int(value)


def _flag(text: str) -> bool:
    return _FLAGS[text.strip().lower()]


def enum_literal(text: str) -> str:
    """'voltage' from 'http://…#RegulatingControlModeKind.voltage'."""
    return text.strip().rpartition("#")[2].rpartition(".")[2]


PARSERS: dict[str, Callable[[str], Any]] = {"float": _number, "int": _whole_number, "bool": _flag, "str": str}
EXPECTED = {"float": "a number", "int": "a whole number", "bool": "true or false", "str": "text"}
