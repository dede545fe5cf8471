"""The result of any study that solves the network."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from cimems.cim import Diagnostic
from cimems.core.results.grid_state import GridState
from cimems.core.results.grid_tables import branch_table, bus_table, terminal_table
from cimems.core.results.result import Result, Status, TableSource
from cimems.core.results.violations import violation_table


class GridResult(Result):
    """Adds the tables `buses`, `terminals`, `branches` and `violations`, and the figure `loss_mw`."""

    def __init__(
        self,
        state: GridState,
        status: Status = "ok",
        *,
        figures: Mapping[str, Any] | None = None,
        tables: Mapping[str, TableSource] | None = None,
        diagnostics: Iterable[Diagnostic] = (),
    ) -> None:
        builders = {"buses": bus_table, "terminals": terminal_table, "branches": branch_table}
        builders["violations"] = violation_table
        super().__init__(
            status,
            figures={**(figures or {}), "loss_mw": state.loss_mva.real},
            tables={name: partial(build, state) for name, build in builders.items()} | dict(tables or {}),
            diagnostics=diagnostics,
        )
        self.state, self.grid = state, state.grid
