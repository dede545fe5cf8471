"""What only an optimal power flow needs of a MATPOWER case: costs, capability curves and angle limits."""

from __future__ import annotations

import numpy as np

from cimems.cim.diagnostics import Diagnostic
from cimems.cim.matpower.parser import Case
from cimems.cim.network import Network

# By the MODEL column: the field, the numbers in each of NCOST terms, and the fewest terms.
_COST_MODELS = {1.0: ("cost_points", 2, 2), 2.0: ("cost_polynomial", 1, 1)}
_NO_ANGLE_LIMIT_DEG = 360


def add_optimization_data(case: Case, network: Network) -> None:
    if problem := _add_costs(case, network):
        # Every other study can do without costs, so the case is not refused.
        message = f"{case.path}, {problem}. No costs are read. Correct it to run an optimal power flow."
        network.diagnostics.append(Diagnostic("warning", "bad-costs", message))
    if (generators := case.tables["gen"]).shape[1] >= 16:
        for row in np.flatnonzero(generators[:, 10] != generators[:, 11]):
            _set(network, f"gen-{row + 1}", "capability_points", _text(generators[row, [10, 12, 13, 11, 14, 15]]))
    if (branches := case.tables["branch"]).shape[1] >= 13:
        limits_deg = branches[:, 11:13]
        is_limit = (limits_deg * [-1, 1] < _NO_ANGLE_LIMIT_DEG) & limits_deg.any(axis=1, keepdims=True)
        for row, side in np.argwhere(is_limit & np.isfinite(limits_deg)):
            _set(network, f"branch-{row + 1}", ("min_angle_deg", "max_angle_deg")[side], float(limits_deg[row, side]))


def _add_costs(case: Case, network: Network) -> str | None:
    """All of them, or else what is wrong. A second block of rows holds the costs of reactive power."""
    table, count = case.tables.get("gencost", ()), len(case.tables["gen"])
    if len(table) not in (0, count, 2 * count):
        return f"line {case.row_lines['gencost'][0]}: mpc.gencost has {len(table)} rows for {count} generators"
    found = []
    for row, cells in enumerate(table):
        name, width, fewest = _COST_MODELS.get(cells[0], ("", 1, 1))
        terms = cells[3]
        if not (name and np.isfinite(cells).all() and terms % 1 == 0 and fewest <= terms <= (len(cells) - 4) / width):
            return f"line {case.row_lines['gencost'][row]}: a cost needs MODEL 1 or 2, and as many terms as NCOST says"
        found.append((row % count + 1, "q_" * (row >= count) + name, _text(cells[4 : 4 + width * int(terms)])))
    for number, name, text in found:
        _set(network, f"gen-{number}-unit", name, text)
    return None


def _text(values: np.ndarray) -> str:
    return " ".join(map(repr, values.tolist()))


def _set(network: Network, id: str, name: str, value: object) -> None:
    setattr(network[id], name, value)
