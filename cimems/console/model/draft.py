"""Edit mode: a copy of a network, and the edits that were made to it."""

from __future__ import annotations

import uuid
from typing import Any

import numpy as np

from cimems import cim
from cimems.cim.cgmes.draft import draft_of
from cimems.console.drawing.atlas import Atlas
from cimems.console.editing.editor import Editor
from cimems.console.editing.edits import Edit
from cimems.console.editing.layout import pin_sites
from cimems.console.model.case import ESTIMATE, Case, own_values, time_of
from cimems.console.model.running import offered, run_study
from cimems.console.model.scans import by_ids, joined
from cimems.console.model.workspaces import Workspace
from cimems.topology.positions import Positions


class Draft(Workspace):
    """Each edit is made on a fresh copy, so one that is refused leaves no trace. Undo makes all but the last again."""

    kind = "edit"

    def __init__(self, source: Case, estimator_options: dict[str, Any], layout: str | None = None) -> None:
        self._origin = _copy_of(source.atlas.network)
        pin_sites(self._origin, source.atlas, layout)
        self._is_node_breaker = source.atlas.wiring.nodes.is_node_breaker or not source.atlas.terminal_node
        self._scan = source.scan and by_ids(source.atlas, source.scan)
        self._done: list[tuple[Edit, str]] = []  # each with the id that it gave to what it added
        self._undone: list[tuple[Edit, str]] = []
        self._saved: list[tuple[Edit, str]] = []
        super().__init__(self._case_of(self._origin), estimator_options)

    @property
    def has_unsaved_work(self) -> bool:
        return self._done != self._saved

    def facts(self) -> dict[str, Any]:
        return {"can_undo": bool(self._done), "can_redo": bool(self._undone), "unsaved": self.has_unsaved_work}

    def apply(self, edit: Edit) -> str:
        """Returns the id of what was added or changed."""
        with self._lock:
            step = (edit, str(uuid.uuid4()))
            subject = self._make([step], self._case.atlas.network)
            self._done, self._undone = [*self._done, step], []
            return subject

    def undo(self) -> None:
        with self._lock:
            if not self._done:
                raise cim.OptionError("There is nothing to undo.", "nothing-to-undo")
            self._make(self._done[:-1], self._origin)
            self._undone.append(self._done.pop())

    def redo(self) -> None:
        with self._lock:
            if not self._undone:
                raise cim.OptionError("There is nothing to redo.", "nothing-to-redo")
            self._make(self._undone[-1:], self._case.atlas.network)
            self._done.append(self._undone.pop())

    def mark_saved(self, case: Case) -> None:
        with self._lock:
            if case.atlas is self._case.atlas:
                self._saved = list(self._done)

    def run(self, name: str, options: dict[str, Any], what_if: dict[str, Any]) -> None:
        """A study starts from the model's own values: readings describe the grid as it was before the edits."""
        kind = offered(name, options)
        with self._lock:
            case = self._case
            scan = None if kind.what_if_options else case.scan
            options = self.estimator_options | options if name == ESTIMATE else options
            result, first = run_study(kind, case.atlas.network, options, scan, lambda done, total: None, None, what_if)
            self._case = case.but(result=result, study=name, time=time_of(scan), base_case=first)

    def _make(self, steps: list[tuple[Edit, str]], start: cim.Network) -> str:
        network, subject = _copy_of(start), ""
        for edit, new_id in steps:
            subject = Editor(network, new_id, self._is_node_breaker).apply(edit)
        self._case = self._case_of(network)
        return subject

    def _case_of(self, network: cim.Network) -> Case:
        """The scan keeps the readings whose place is left, and gains those of the measurements that were added."""
        atlas, scan, own, notes = Atlas(network), self._scan, own_values(network), []
        if scan is not None:
            was_own = set(scan.layout.reading_ids()) & set(own.layout.ids if own else ())
            is_left = np.array([at in network for at in scan.layout.at], dtype=bool)
            if lost := int((~is_left).sum()):
                notes.append(cim.Diagnostic("info", "readings-left-out", f"{lost:,} readings were at what is deleted."))
            scan = scan.select(is_left & np.array([key not in was_own for key in scan.ids], dtype=bool))
            if own is not None:
                scan = joined(scan, own.select([key in was_own or key not in self._origin._objects for key in own.ids]))
        scan = scan or own
        try:
            if scan is not None:
                atlas.bind(scan.layout)
        except cim.ScanError as error:
            scan, notes = None, [cim.Diagnostic("warning", error.code, f"The scan no longer fits the model. {error}")]
        return Case(atlas, scan, stated_positions=Positions.of_model(atlas.model), notes=tuple(notes))


def _copy_of(network: cim.Network) -> cim.Network:
    copy = draft_of(network)
    copy.diagnostics = list(network.diagnostics)
    return copy
