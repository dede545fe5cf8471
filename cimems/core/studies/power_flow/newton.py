"""Newton-Raphson in polar form."""

from __future__ import annotations

import numpy as np

from cimems.core.studies.power_flow.equations import FlowEquations
from cimems.core.studies.power_flow.iteration import Improvement, factorized

# Each remotely regulated bus costs the block solver one more solve. Beyond this many, SuperLU is faster.
_MOST_REMOTE_BUSES = 60
# A longer step than this has left the range in which the linearisation says anything.
_LONGEST_STEP_PU = 0.3


def newton(equations: FlowEquations, state: np.ndarray, compiled: bool) -> Improvement:
    def improve(voltage: np.ndarray, injection: np.ndarray, mismatch: np.ndarray) -> None:
        step = None
        if compiled and len(equations.remote) <= _MOST_REMOTE_BUSES:
            from cimems.core.studies.power_flow.compiled_step import compiled_step

            step = compiled_step(equations, voltage, state[:, 1].copy(), injection, mismatch)
        if step is None:
            step = factorized(equations.jacobian(voltage)).solve(mismatch.ravel()).reshape(-1, 2) * equations.moves()
        longest = abs(step[:, 1]).max()
        state[:] += step if longest <= _LONGEST_STEP_PU else step * (_LONGEST_STEP_PU / longest)
        np.maximum(state[:, 1], 0.01, out=state[:, 1])

    return improve
