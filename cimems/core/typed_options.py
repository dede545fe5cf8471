"""Reads a study's options from its signature, so that they can be flags, job-file keys and form fields."""

from __future__ import annotations

import difflib
import inspect
import json
import math
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from types import SimpleNamespace, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from cimems.cim import OptionError
from cimems.core.results.result import plain

_TYPES: dict[Any, str] = {bool: "bool", int: "int", float: "float", str: "str", Path: "path"}
_WANTED = {"bool": "true or false", "int": "a whole number", "float": "a number", "str": "text", "path": "a path"}
_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Option:
    """One keyword argument of a study, as a flag, a job-file key or a form field sees it.

    `type` is that of one value. `shape` says whether the option is one value, a list, or a map from ids to values.
    """

    name: str
    type: Literal["bool", "int", "float", "str", "path"]
    shape: Literal["one", "list", "map"] = "one"
    default: Any = None
    required: bool = False
    optional: bool = False  # whether it may be None
    choices: tuple[Any, ...] = ()
    help: str = ""

    def to_dict(self) -> dict[str, Any]:
        return plain({**self.__dict__, "default": json.loads(json.dumps(plain(self.default), default=str))})

    def checked(self, value: Any) -> Any:
        """The value in the option's own type. Text is converted, as it comes from a flag or a form."""
        if value is None and self.optional:
            return None
        if self.shape == "one":
            return self._one(value)
        many = [value] if isinstance(value, str | PathLike) or not isinstance(value, Iterable) else value
        if self.shape == "list" and not isinstance(value, Mapping):
            return tuple(map(self._one, many))
        pairs = value.items() if isinstance(value, Mapping) else (str(text).rpartition("=")[::2] for text in many)
        found = {str(key).strip(): cell for key, cell in pairs}
        if self.shape == "list" or "" in found:
            raise self._refusal(value, "a list" if self.shape == "list" else "each as ID=VALUE")
        return {key: self._one(cell) for key, cell in found.items()}

    def _one(self, value: Any) -> Any:
        converted = _converted(value, self.type)
        if self.choices and converted not in self.choices:
            raise self._refusal(value, f"one of: {', '.join(map(str, self.choices))}")
        if converted is None:
            raise self._refusal(value, _WANTED[self.type])
        return converted

    def _refusal(self, value: Any, wanted: str) -> OptionError:
        return OptionError(f"{self.name} cannot be {value!r}. Give {wanted}.", "bad-option")


def _converted(value: Any, kind: str) -> Any:
    if kind == "bool":
        return _TRUTH.get(str(value).lower()) if isinstance(value, str | bool | np.bool_) else None
    if kind in ("str", "path"):
        if not isinstance(value, str | PathLike):
            return None
        return Path(value) if kind == "path" else fspath(value)
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    if not math.isfinite(number) or (kind == "int" and not number.is_integer()):
        return None
    return number if kind == "float" else int(value) if isinstance(value, int) else int(number)


@cache
def options_of(cls: type) -> tuple[Option, ...]:
    """The typed keyword arguments of a class, with those of its bases where it passes `**options` on.

    An argument of any other type, such as an object, can be given from Python only.
    """
    found: dict[str, Option | None] = {}
    for base in cls.__mro__[:-1]:
        if (initializer := vars(base).get("__init__")) is None:
            continue
        parameters = list(inspect.signature(initializer).parameters.values())[1:]
        for index, parameter in enumerate(parameters):
            is_network = index == 0 and parameter.kind != parameter.KEYWORD_ONLY
            if not is_network and parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
                found.setdefault(parameter.name, _option(base, parameter))
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
            break
    return tuple(option for option in found.values() if option is not None)


def checked_options(cls: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Keyword arguments for `cls` from flags, a job file or a form. A key may have hyphens for underscores."""
    known, checked = {option.name: option for option in options_of(cls)}, {}
    for key, value in given.items():
        if (option := known.get(key.replace("-", "_"))) is None:
            close = difflib.get_close_matches(key, known, n=1)
            cure = f"Did you mean '{close[0]}'?" if close else f"It has: {', '.join(known) or 'none'}."
            raise OptionError(f"{cls.__name__} has no option '{key}'. {cure}", "unknown-option")
        checked[option.name] = option.checked(value)
    for option in known.values():
        if option.required and option.name not in checked:
            raise OptionError(f"{cls.__name__} needs the option '{option.name}'. Give it a value.", "missing-option")
    return checked


def _option(owner: type, parameter: inspect.Parameter) -> Option | None:
    default, annotation = parameter.default, parameter.annotation
    if is_dataclass(owner):
        own = next((field for field in fields(owner) if field.name == parameter.name), None)
        default = own.default_factory() if own and own.default_factory is not MISSING else default
    if isinstance(annotation, str):
        holder = SimpleNamespace(__annotations__={"hint": annotation})
        try:
            annotation = get_type_hints(holder, vars(sys.modules[owner.__module__]), include_extras=True)["hint"]
        except NameError:  # a name that is imported only for type checkers
            annotation = parameter.empty
    if annotation is parameter.empty:
        annotation = type(default)

    text, alternatives, pending = "", [], [annotation]
    while pending:
        hint = pending.pop(0)
        if get_origin(hint) is Annotated:
            text = text or next((note for note in hint.__metadata__ if isinstance(note, str)), "")
            pending.append(get_args(hint)[0])
        elif get_origin(hint) in (Union, UnionType):
            pending += get_args(hint)
        else:
            alternatives.append(hint)
    for hint in alternatives:
        origin, shape = get_origin(hint), "one"
        if origin in (list, tuple, set, Sequence, Collection, Iterable, dict, Mapping) and get_args(hint):
            shape, hint = ("map", get_args(hint)[1]) if origin in (dict, Mapping) else ("list", get_args(hint)[0])
        choices = get_args(hint) if get_origin(hint) is Literal else ()
        if (kind := _TYPES.get(type(choices[0]) if choices else hint)) is not None:
            required = default is parameter.empty
            optional = type(None) in alternatives or default is None
            return Option(parameter.name, kind, shape, None if required else default, required, optional, choices, text)  # type: ignore[arg-type]
    return None
