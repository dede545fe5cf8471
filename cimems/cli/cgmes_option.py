"""`--cgmes FILE.zip`, for any command that solves the network."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from cimems.cim import Scan
    from cimems.core import Result

CgmesFile = Annotated[
    Path | None, typer.Option("--cgmes", metavar="FILE.zip", help="Write the solution as CGMES: SSH, TP and SV.")
]


def check_cgmes_path(path: Path | None, models: list[Path]) -> None:
    from cimems.cim.cgmes.export import check_zip_name

    if path is not None:
        check_zip_name(path, models)


def write_solved(path: Path | None, result: Result, scan: Scan | None) -> None:
    """The scenario time is that of the scan's latest reading."""
    from cimems.core import write_solution

    if path is None:
        return
    if not result.is_usable:
        typer.echo(f"{path} is not written, since the result is {result.status}", err=True)
        return
    times = [] if scan is None or scan.times is None else scan.times.astype("datetime64[s]").tolist()
    result.diagnostics += write_solution(result, path, scenario_time=max(filter(None, times), default=None))
    typer.echo(f"CGMES written to {path}", err=True)
