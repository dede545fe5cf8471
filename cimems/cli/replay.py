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
    as_json: AsJson = False,
    out: OutFolder = None,
) -> None:
    """Estimate a span of the source's history into the store. An interrupted replay resumes."""
    from rich.console import Console
    from rich.progress import track

    from cimems import service
    from cimems.cli.history_report import RUNS_SHOWN, deliver_runs
    from cimems.service.replaying import REPLAY, replay_times
    from cimems.service.schedule import duration

    job = service.load_job(job_file)
    start, end, step = time_argument(since, "--from"), time_argument(until, "--to"), duration(every) if every else None
    times, console = set(replay_times(job, start, end, step)), Console(stderr=True)
    cycles = service.replay(job, start, end, every=step, again=again)
    count = sum(1 for _ in track(cycles, "Replaying", len(times), console=console, disable=not console.is_terminal))
    skipped = " The others were replayed before; --again estimates them anew." if count < len(times) else ""
    typer.echo(f"Estimated {count:,} of {len(times):,} times.{skipped}", err=True)
    stored = job.open_store().runs(job.name, since=start, until=end, mode=REPLAY)
    runs = list({run.time: run for run in reversed(stored) if run.time in times}.values())
    deliver_runs(runs, as_json, out, RUNS_SHOWN)
    if any(run.status not in ("ok", "partial") for run in runs):
        raise typer.Exit(NOT_TRUSTWORTHY)
