"""A Newton step by the compiled block factorisation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cimems.core.sparse import block_lu
from cimems.core.sparse.jit import kernel
from cimems.core.sparse.ordering import FactorPattern

if TYPE_CHECKING:
    from cimems.core.studies.power_flow.circuit import BusPattern
    from cimems.core.studies.power_flow.equations import FlowEquations


class BlockLayout:
    """Where each entry of the admittance matrix has its block in the factor."""

    def __init__(self, pattern: BusPattern) -> None:
        ordering = FactorPattern(pattern.topology.bus_count, pattern.rows, pattern.columns)
        row, column = ordering.rank[pattern.rows], ordering.rank[pattern.columns]
        self.block = (ordering.position(row, column) + len(ordering.rows) * (row < column)).astype(np.int32)
        self.rank, self.factor = ordering.rank, (ordering.starts, ordering.rows)
        self.size = ordering.count + 2 * len(ordering.rows)


def compiled_step(
    equations: FlowEquations, voltage: np.ndarray, magnitude: np.ndarray, injection: np.ndarray, mismatch: np.ndarray
) -> np.ndarray | None:
    """The change of state, or None if it needs pivoting."""
    circuit = equations.circuit
    pattern, layout = circuit.pattern, circuit.pattern.blocks
    blocks, step = np.empty((layout.size, 4)), mismatch.copy()
    admittance = pattern.starts, pattern.columns, circuit.values
    _assemble(*admittance, layout.block, equations.free, voltage, magnitude, injection, blocks)
    if not block_lu.factorize(*layout.factor, blocks):
        return None
    _solve(*layout.factor, blocks, layout.rank, step)
    if not len(equations.remote):
        return step
    # The factor takes remotely regulated buses for load buses. Their regulators add the Q that keeps them still.
    responses = np.zeros((len(equations.remote), *step.shape))
    responses[equations.controller_group, equations.controllers, 1] = equations.controller_share
    for response in responses:
        _solve(*layout.factor, blocks, layout.rank, response)
    try:
        amounts = np.linalg.solve(responses[:, equations.remote, 1].T, step[equations.remote, 1])
    except np.linalg.LinAlgError:
        return None
    step -= np.tensordot(amounts, responses, 1)
    step[equations.remote, 1] = 0
    return step


@kernel
def _assemble(
    starts: np.ndarray, columns: np.ndarray, admittance: np.ndarray, block: np.ndarray, free: np.ndarray,
    voltage: np.ndarray, magnitude: np.ndarray, injection: np.ndarray, blocks: np.ndarray,
) -> None:  # fmt: skip
    """Fill `blocks` with ∂(P, Q)/∂(θ, V), as `power_derivatives` gives it."""
    blocks[:] = 0.0
    for bus in range(len(voltage)):
        for entry in range(starts[bus], starts[bus + 1]):
            far, at = columns[entry], block[entry]
            term = voltage[bus] * np.conj(admittance[entry] * voltage[far])
            own = injection[bus] if far == bus else 0j
            by_angle, by_magnitude = 1j * (own - term), (own + term) * (1 / magnitude[far])
            blocks[at, 0] = by_angle.real if free[bus, 0] and free[far, 0] else far == bus
            blocks[at, 1] = by_magnitude.real if free[bus, 0] and free[far, 1] else 0.0
            blocks[at, 2] = by_angle.imag if free[bus, 1] and free[far, 0] else 0.0
            blocks[at, 3] = by_magnitude.imag if free[bus, 1] and free[far, 1] else far == bus


@kernel
def _solve(starts: np.ndarray, rows: np.ndarray, blocks: np.ndarray, rank: np.ndarray, x: np.ndarray) -> None:
    ordered = np.empty_like(x)
    for bus in range(len(rank)):
        ordered[rank[bus], 0], ordered[rank[bus], 1] = x[bus, 0], x[bus, 1]
    block_lu.solve(starts, rows, blocks, ordered)
    for bus in range(len(rank)):
        x[bus, 0], x[bus, 1] = ordered[rank[bus], 0], ordered[rank[bus], 1]
