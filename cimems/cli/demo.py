"""`cimems demo`: a state estimate of the grid that comes with cimems."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from cimems.cli.arguments import AsJson, OutFolder
from cimems.cli.output import deliver

DEMO_FOLDER = Path(__file__).with_name("demo_data")
DEMO_GRID, DEMO_SCAN = DEMO_FOLDER / "grid.zip", DEMO_FOLDER / "scan.csv"


def demo(
    as_json: AsJson = False,
    out: OutFolder = None,
    files: Annotated[
        Path | None, typer.Option("--files", metavar="DIR", help="Copy the demo's model and scan there.")
    ] = None,
) -> None:
    """Estimate the state of a bundled grid. Start here."""
    from cimems.cim import load
    from cimems.cli.estimate_report import print_estimate
    from cimems.cli.report import Report
    from cimems.core import StateEstimation
    from cimems.scada_adapter import read_scan

    if files is not None:
        _copy_files(files)
    if not as_json:
        Report().line("Ten substations after the IEEE 14-bus system, and a noisy scan with one wrong reading.\n", "dim")
    deliver(StateEstimation(load(DEMO_GRID)).execute(read_scan(DEMO_SCAN)), print_estimate, as_json, out)
    if not as_json:
        _print_next_steps(files)


def _copy_files(folder: Path) -> None:
    from cimems.cim import CimemsError
    from cimems.cim.output_files import replacing

    contents = {folder / file.name: file.read_bytes() for file in (DEMO_GRID, DEMO_SCAN, DEMO_FOLDER / "README.txt")}
    for target, content in contents.items():
        if _holds_other_than(target, content):
            raise CimemsError(f"{target}: exists and is not the demo's. Move it, or name another folder.", "in-use")
    for target, content in contents.items():
        with replacing(target) as draft:
            draft.write_bytes(content)
    typer.echo(f"Demo files written to {folder}", err=True)


def _holds_other_than(path: Path, content: bytes) -> bool:
    try:
        return path.read_bytes() != content
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return True


def _print_next_steps(folder: Path | None) -> None:
    from cimems.cli.report import Report

    report = Report()
    report.heading("Try it on the demo's files")
    if folder is None:
        folder = Path("demo")
        report.line(f"  cimems demo --files {folder}")
    # Double quotes and forward slashes work in the shells of Windows too.
    paths = [(folder / file.name).as_posix() for file in (DEMO_GRID, DEMO_SCAN)]
    grid, scan = (path if shlex.quote(path) == path else f'"{path}"' for path in paths)
    report.line(f"  cimems estimate {grid} --scan {scan}")
    report.line("  cimems --help")
