"""The routes that open, change or save something. None of them reaches SCADA."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Form, UploadFile

from cimems import cim
from cimems.console.api import schemas
from cimems.console.api.context import TheConsole, TheWorkspace, needing
from cimems.console.drawing.atlas import Atlas
from cimems.console.editing.edits import Edit
from cimems.console.model.case import Case, estimated
from cimems.console.model.draft import Draft
from cimems.console.model.live import Live
from cimems.console.model.running import offered_studies
from cimems.console.model.sandbox import Changes, Sandbox
from cimems.console.model.uploads import read_uploads
from cimems.console.model.workspaces import Workspace
from cimems.console.views.summary import summary

router = APIRouter()
_DRAFT, _STUDY = "one of the kind `edit`", "one of the kind `study`"


@router.get("/console", response_model=schemas.Console, tags=["open"])
def get_console(console: TheConsole) -> Any:
    job = console.workspaces.main.job if isinstance(console.workspaces.main, Live) else None
    studies = [kind.to_dict() for kind in offered_studies().values()]
    for study in studies:
        study["options"] = [one for one in study["options"] if one["type"] != "path" and one["name"] != "cluster"]
    return {
        "job": job and job.name,
        "job_model": job and job.model.stored,
        "studies": studies,
        "drafts": list(map(summary, console.workspaces.unsaved())),
        "upload_limit_mb": console.access.upload_limit_mb,
    }


@router.post("/uploads", response_model=schemas.Summary, status_code=201, tags=["open"])
def upload(console: TheConsole, files: list[UploadFile], source: Annotated[str | None, Form()] = None) -> Any:
    """Open a model, a scan or both in a new workspace, and estimate. A scan alone is for the model of `source`."""
    named = [(file.filename or "", file.file) for file in files]
    atlas, scan = read_uploads(named, console.workspaces.get(source).case().atlas if source else None)
    return summary(console.workspaces.add(Workspace(estimated(atlas, scan))))


@router.post("/workspaces", response_model=schemas.Summary, status_code=201, tags=["open"])
def open_workspace(console: TheConsole, asked: schemas.NewWorkspace) -> Any:
    """Begin a study or an edit of what another workspace shows, draw a new grid, or open a stored model."""
    source = console.workspaces.get(asked.source) if asked.source else None
    options = source.estimator_options if source else {}
    if asked.kind == "edit":
        case = source.case(asked.run) if source else Case(Atlas(cim.NetworkBuilder(asked.name).network))
        return summary(console.workspaces.add(Draft(case, options, asked.layout)))
    if asked.kind == "study" and source is not None:
        return summary(console.workspaces.add(Sandbox(source.case(asked.run), options)))
    if asked.kind == "opened" and asked.stored is not None:
        return summary(
            console.workspaces.add(Workspace(estimated(Atlas(console.store.load_model(asked.stored)), None)))
        )
    raise cim.OptionError("A study needs `source`, and `opened` needs `stored`. Give it.", "bad-option")


@router.delete("/workspaces/{workspace}", status_code=204, tags=["open"])
def close_workspace(console: TheConsole, workspace: TheWorkspace) -> None:
    """Unsaved edits are lost. `main` stays open."""
    console.workspaces.close(workspace.id)


@router.get("/models", tags=["open"])
def get_models(console: TheConsole) -> dict[str, Any]:
    """The model versions in the store, newest first."""
    return {"models": [model.to_dict() for model in console.store.models()]}


@router.put("/workspaces/{workspace}/changes", response_model=schemas.Summary, tags=["study"])
def set_changes(workspace: TheWorkspace, changes: Changes) -> Any:
    """They replace the earlier changes. Until the next run, the diagrams show only what is live and what is dead."""
    needing(workspace, Sandbox, _STUDY).change(changes)
    return summary(workspace)


@router.post("/workspaces/{workspace}/runs", response_model=schemas.Summary, tags=["study"])
def run(workspace: TheWorkspace, asked: schemas.NewRun) -> Any:
    """Run the estimator or a study, in a workspace of the kind `study` or `edit`. It answers when that is done."""
    runner = workspace if isinstance(workspace, Draft) else needing(workspace, Sandbox, _STUDY)
    runner.run(asked.study, asked.options, asked.what_if)
    return summary(workspace)


@router.post("/workspaces/{workspace}/edits", response_model=schemas.Summary, tags=["edit"])
def edit(workspace: TheWorkspace, asked: Annotated[Edit, Body()]) -> Any:
    """An edit that is refused changes nothing."""
    subject = needing(workspace, Draft, _DRAFT).apply(asked)
    return summary(workspace) | {"subject": subject}


@router.post("/workspaces/{workspace}/undo", response_model=schemas.Summary, tags=["edit"])
def undo(workspace: TheWorkspace) -> Any:
    needing(workspace, Draft, _DRAFT).undo()
    return summary(workspace)


@router.post("/workspaces/{workspace}/redo", response_model=schemas.Summary, tags=["edit"])
def redo(workspace: TheWorkspace) -> Any:
    needing(workspace, Draft, _DRAFT).redo()
    return summary(workspace)


@router.post("/workspaces/{workspace}/versions", status_code=201, tags=["edit"])
def save_version(console: TheConsole, workspace: TheWorkspace, asked: schemas.NewVersion) -> dict[str, Any]:
    """Store the model as the next version of `name`. Earlier versions stay."""
    case = workspace.case()
    version = console.store.save_model(case.atlas.network, asked.name)
    if isinstance(workspace, Draft):
        workspace.mark_saved(case)
    return version.to_dict()
