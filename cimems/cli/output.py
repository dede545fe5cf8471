"""What every command does with a result or an error."""

from __future__ import annotations

import functools
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import typer

if TYPE_CHECKING:
    from cimems.core import Result

AnyResult = TypeVar("AnyResult", bound="Result")

NOT_TRUSTWORTHY, BAD_INPUT = 1, 2
CONTROL_CHARACTERS = dict.fromkeys([*range(10), *range(11, 32), *range(127, 160)], " ")


def print_json(document: Any) -> None:
    sys.stdout.write(json.dumps(document, allow_nan=False) + "\n")


def deliver(result: AnyResult, report: Callable[[AnyResult], None], as_json: bool, out: Path | None) -> None:
    """Write the tables, print the JSON or the report, and exit with the result's status."""
    if out is not None:
        result.to_csv(out)
        typer.echo(f"Tables written to {out}", err=True)
    if as_json:
        print_json(result.to_dict())
    else:
        report(result)
    if not result.is_usable:
        raise typer.Exit(NOT_TRUSTWORTHY)


def reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Bad input becomes a message on standard error. With `as_json`, standard output gets it as JSON too."""

    @functools.wraps(command)
    def guarded(*arguments: Any, **options: Any) -> None:
        from cimems.cim.errors import CimemsError

        try:
            command(*arguments, **options)
        except CimemsError as error:
            typer.echo(f"Error: {error}".translate(CONTROL_CHARACTERS), err=True)
            if options.get("as_json"):
                print_json({"error": {"code": error.code, "message": str(error), "ids": list(error.ids)}})
            raise typer.Exit(BAD_INPUT) from None

    return guarded
