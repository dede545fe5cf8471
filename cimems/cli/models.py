"""`cimems models`"""

from pathlib import Path
from typing import Annotated

import typer

from cimems.cli.arguments import AsJson
from cimems.cli.job_arguments import JobFile
from cimems.cli.output import print_json

_NAME = "Save under this name, or list only it. Default for saving: the job's `stored` model, else the job's name."


def models(
    job_file: JobFile,
    files: Annotated[list[Path] | None, typer.Argument(metavar="[MODEL...]", help="The files for --save.")] = None,
    save: Annotated[bool, typer.Option("--save", help="Store MODEL... as a new version.")] = False,
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help=_NAME)] = None,
    as_json: AsJson = False,
) -> None:
    """List the versions of models in a job's store, or add one."""
    import cimems
    from cimems.cim import OptionError
    from cimems.cli.report import Report
    from cimems.service import load_job

    if save != bool(files):
        raise OptionError("To store a model, give both --save and its files.", "bad-option")
    job = load_job(job_file)
    store = job.open_store()
    listed = (
        [store.save_model(cimems.load(*files), name or job.model.stored or job.name)] if files else store.models(name)
    )
    if as_json:
        print_json({"models": [model.to_dict() for model in listed]})
    elif listed:
        rows = [[str(m.id), m.name, m.version, f"{m.saved_at:%Y-%m-%d %H:%M:%S}", m.object_count] for m in listed]
        Report().table(["id", "name", "version", "saved (UTC)", "objects"], rows)
    else:
        Report().line("No models are stored. --save adds one, and so does a job's first run.")
