"""Checks on the keyword options of an algorithm."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from cimems.cim import OptionError

Choice = TypeVar("Choice")


def one_of(option: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise OptionError(f"{option} cannot be {value!r}. Use one of: {', '.join(choices)}.", "bad-option")
    return value


def by_name(option: str, value: Any, choices: Mapping[str, Choice], own_type: type) -> Choice:
    """The choice of this name, or the user's own object."""
    return value if isinstance(value, own_type) else choices[one_of(option, value, choices)]  # type: ignore[return-value]


def between(option: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise OptionError(f"{option} cannot be {value!r}. Give a number from {low:g} to {high:g}.", "bad-option")
    return value
