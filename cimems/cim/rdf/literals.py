"""Turns the text of a property into a value. Each parser raises ValueError or KeyError on bad text."""

import math
from collections.abc import Callable
from typing import Any

_FLAGS = {"true": True, "false": False, "1": True, "0": False}


def _number(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def _whole_number(text: str) -> int:
    value = _number(text)
    if not value.is_integer():
        raise ValueError(text)
    return int(value)


def _flag(text: str) -> bool:
    return _FLAGS[text.strip().lower()]


def enum_literal(text: str) -> str:
    """'voltage' from 'http://…#RegulatingControlModeKind.voltage'."""
    return text.strip().rpartition("#")[2].rpartition(".")[2]


PARSERS: dict[str, Callable[[str], Any]] = {"float": _number, "int": _whole_number, "bool": _flag, "str": str}
EXPECTED = {"float": "a number", "int": "a whole number", "bool": "true or false", "str": "text"}
