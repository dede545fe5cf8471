"""`cimems replay`"""

from typing import Annotated

import typer

from cimems.cli.arguments import AsJson, OutFolder
from cimems.cli.job_arguments import JobFile, time_argument
from cimems.cli.output import NOT_TRUSTWORTHY


def replay(
    job_file: JobFile,
    since: Annotated[str, typer.Option("--from", metavar="TIME", help="The first time; UTC unless it has an offset.")],
    until: Annotated[str, typer.Option("--to", metavar="TIME", help="The last time, or `now`.")],
    every: Annotated[str | None, typer.Option(metavar="STEP", help="Such as 15m. Default: the schedule.")] = None,
    again: Annotated[bool, typer.Option("--again", help="Also estimate times that were replayed before.")] = False,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Processes. Default: one for each core.")] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask scheduler.")] = None,
    as_json: AsJson = False,
    out: OutFolder = None,
) -> None:
    """Estimate a span of the source's history into the store. An interrupted replay resumes."""
    from rich.console import Console
    from rich.progress import track

    from cimems import service
    from cimems.cli.history_report import RUNS_SHOWN, deliver_runs
    from cimems.service.replay_times import ReplayedRuns, ReplayTimes
    from cimems.service.schedule import duration

    job = service.load_job(job_file)
    start, end, step = time_argument(since, "--from"), time_argument(until, "--to"), duration(every) if every else None
    times, console = ReplayTimes(job, start, end, step), Console(stderr=True)
    cycles = service.replay(job, start, times.end, every=step, again=again, workers=workers, cluster=cluster)
    count = sum(1 for _ in track(cycles, "Replaying", times.count, console=console, disable=not console.is_terminal))
    skipped = " The others were replayed before; --again estimates them anew." if count < times.count else ""
    typer.echo(f"Estimated {count:,} of {times.count:,} times.{skipped}", err=True)
    runs = ReplayedRuns(times, job.open_store())
    deliver_runs(runs, as_json, out, RUNS_SHOWN)
    if any(run.status not in ("ok", "partial") for run in runs):
        raise typer.Exit(NOT_TRUSTWORTHY)
