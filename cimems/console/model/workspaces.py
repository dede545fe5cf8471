"""What is open. Each browser tab works in a workspace, so that one person's study never shows in another's view."""

from __future__ import annotations

import threading
import uuid
from collections import OrderedDict
from typing import Any, TypeVar

from cimems import cim
from cimems.console.model.case import Case

MAIN = "main"
MOST_OPEN = 12


class Workspace:
    """A model and a scan as they were opened."""

    kind = "opened"

    def __init__(self, case: Case, estimator_options: dict[str, Any] | None = None) -> None:
        self.id, self._case = uuid.uuid4().hex, case
        self.estimator_options = estimator_options or {}
        self.progress: tuple[int, int] | None = None
        self._lock = threading.Lock()  # held by whatever replaces the case

    def case(self, run: int | None = None) -> Case:
        return self._case

    def facts(self) -> dict[str, Any]:
        """What a summary says of this kind of workspace alone."""
        return {}

    @property
    def has_unsaved_work(self) -> bool:
        return False


Kind = TypeVar("Kind", bound=Workspace)


class Workspaces:
    """The least recently used gives way to a new one, unless it holds edits."""

    def __init__(self, main: Workspace) -> None:
        main.id, self.main = MAIN, main
        self._open: OrderedDict[str, Workspace] = OrderedDict()
        self._lock = threading.Lock()

    def add(self, workspace: Kind) -> Kind:
        with self._lock:
            if len(self._open) >= MOST_OPEN:
                idle = next((key for key, held in self._open.items() if not held.has_unsaved_work), None)
                if idle is None:
                    raise cim.CimemsError(f"{MOST_OPEN} drafts have unsaved edits. Save or discard one.", "in-use")
                del self._open[idle]
            self._open[workspace.id] = workspace
        return workspace

    def get(self, key: str) -> Workspace:
        with self._lock:
            if key == MAIN:
                return self.main
            if key not in self._open:
                raise cim.UnknownIdError("This workspace has been closed. Open the model again.", "unknown-workspace")
            self._open.move_to_end(key)
            return self._open[key]

    def unsaved(self) -> list[Workspace]:
        with self._lock:
            return [held for held in self._open.values() if held.has_unsaved_work]

    def close(self, key: str) -> None:
        with self._lock:
            self._open.pop(key, None)
