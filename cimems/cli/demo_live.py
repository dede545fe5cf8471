"""`cimems demo --live`: a whole job on SQLite, against a simulated SCADA system."""

import csv
import io
import logging
import sys
import tempfile
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import numpy as np

from cimems.cim import CimemsError, load
from cimems.cli.demo import DEMO_GRID, DEMO_SCAN, as_argument, write_files
from cimems.cli.history_report import print_meter_health
from cimems.cli.output import print_json
from cimems.cli.report import STATUS_STYLES, Report
from cimems.cli.run import stop_requests
from cimems.scada_adapter import read_scan
from cimems.service import Cycle, Service, load_job, meter_health
from cimems.service.logs import logging_to_stderr
from cimems.service.schedule import Schedule
from cimems.service.simulated_scada import EVENTS, FAILING_METER, JOB, SimulatedScada, point_rows

_ROW = "{:>4} {:>5} {:>5}  {:8} {:>6} {:>8} {:>10}  {}"


def live_demo(folder: Path | None, cycles: int, as_json: bool, out: Path | None) -> None:
    """With `cycles` 0 it runs until it is interrupted."""
    with ExitStack() as stack:
        on_stop = stack.enter_context(stop_requests())
        stack.enter_context(logging_to_stderr(False, logging.ERROR))
        place = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cimems-demo-")))
        scada, report = _set_up(place), Report()
        service = stack.enter_context(Service(load_job(place / "job.toml")))
        on_stop(service.stop)
        times: list[datetime] = []

        def after(cycle: Cycle) -> None:
            times[1:] = [cycle.time]  # keeps the first
            if not as_json:
                _print_cycle(report, scada, cycle)
            if scada.step + 1 == cycles:
                service.stop()
            else:
                scada.advance()

        if not as_json:
            report.line("A simulated SCADA system writes an hour into SQLite; a job estimates and stores it.\n", "dim")
            report.line(
                _ROW.format("run", "hour", "load", "status", "J", "loss MW", "lowest pu", "rejected"), "underline"
            )
        scada.advance()
        service.run(after)
        runs = service.store.runs(service.job.name, since=times[0], limit=200) if times else []
        health = meter_health(service.store, runs)
        if out is not None:
            health.to_csv(out)
        if as_json:
            print_json({"runs": [run.to_dict() for run in runs], "meters": health.records("meters")})
        else:
            report.line()
            print_meter_health(health)
            _print_next_steps(report, folder)


def served_demo(folder: Path | None, port: int) -> None:
    """Slowly enough to follow, and until it is interrupted."""
    from cimems.cli.serve import run_console
    from cimems.console.api.guard import Access
    from cimems.console.model.live import Live

    with tempfile.TemporaryDirectory(prefix="cimems-demo-") as temporary:
        place = folder or Path(temporary)
        scada = _set_up(place)
        scada.advance()
        job = load_job(place / "job.toml").model_copy(update={"schedule": Schedule.model_validate({"every": "2s"})})
        run_console(Live(job), Access(), port, opens_browser=sys.stdout.isatty(), on_cycle=lambda _: scada.advance())


def _set_up(folder: Path) -> SimulatedScada:
    for name in ("scada.db", "results.db"):
        if (folder / name).exists() and not (folder / "job.toml").exists():
            raise CimemsError(f"{folder / name}: exists and is not the demo's. Name another folder.", "in-use")
    meters, points = read_scan(DEMO_SCAN), io.StringIO()
    csv.writer(points).writerows(point_rows(meters))
    write_files(
        folder, {"grid.zip": DEMO_GRID.read_bytes(), "job.toml": JOB.encode(), "points.csv": points.getvalue().encode()}
    )
    return SimulatedScada(load(DEMO_GRID), meters, folder / "scada.db")


def _print_cycle(report: Report, scada: SimulatedScada, cycle: Cycle) -> None:
    if scada.step in EVENTS:
        report.line(f"     {EVENTS[scada.step]}", "yellow")
    cells = [cycle.run_id or "-", f"{scada.step % 24:02}:00", f"{scada.load_share:.0%}", cycle.status]
    if cycle.status == "failed":
        cells += ["-", "-", "-", ""]
    else:
        estimate, readings = cycle.estimate, cycle.estimate.columns("measurements")
        lowest, rejected = (
            np.nanmin(estimate.columns("buses")["v_pu"]),
            readings["id"][readings["status"] == "rejected"],
        )
        cells += [f"{estimate.objective:.1f}", f"{estimate.loss_mw:.2f}", f"{lowest:.3f}", ", ".join(rejected)]
    report.line(_ROW.format(*cells).rstrip(), "" if cycle.status == "ok" else STATUS_STYLES[cycle.status])


def _print_next_steps(report: Report, folder: Path | None) -> None:
    report.heading("Look at what was stored")
    if folder is None:
        folder = Path("demo")
        report.line(f"  cimems demo --live --files {folder}")
    job = as_argument(folder / "job.toml")
    report.line(f"  cimems history {job}")
    report.line(f'  cimems history {job} --meter "{FAILING_METER}"')
    report.line(f"  cimems points {job}")
