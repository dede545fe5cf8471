"""`cimems health`"""

import typer

from cimems.cli.arguments import AsJson
from cimems.cli.job_arguments import JobFile
from cimems.cli.output import NOT_TRUSTWORTHY, print_json


def health(job_file: JobFile, as_json: AsJson = False) -> None:
    """Tell from the store whether a job is running and its last estimate is usable. Exit status 0 if so."""
    from cimems.cli.report import Report
    from cimems.scada_adapter import DatabaseUnavailableError
    from cimems.service import load_job
    from cimems.service.health import health_of

    job = load_job(job_file)
    try:
        verdict = health_of(job, next(iter(job.open_store().runs(job.name, mode="live", limit=1)), None))
    except DatabaseUnavailableError as error:
        verdict = health_of(job, None) | {"problems": [str(error)]}
    if as_json:
        print_json(verdict)
    elif verdict["healthy"]:
        Report().line(f"Healthy. The last run, of {verdict['time']}, is {verdict['status']}.")
    else:
        Report().line(" ".join(["Not healthy.", *verdict["problems"]]))
    if not verdict["healthy"]:
        raise typer.Exit(NOT_TRUSTWORTHY)
