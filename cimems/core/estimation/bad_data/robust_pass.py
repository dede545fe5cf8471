"""Finds the readings that keep least squares from converging."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cimems.core.estimation.fit import Fit
from cimems.core.estimation.linear import SingularError, Weighting

_BEND_SIGMAS, _WILD_SIGMAS = 3.0, 30.0
_LINEAR_ROUNDS, _ROUNDS = 4, 20


def wild_rows(fit: Fit) -> np.ndarray:
    """The largest residuals of a rough Huber estimate, in which a reading's pull stops growing with its error."""
    seen = fit.observability()
    plain, factorizer = fit.weighting(seen), fit.workbench.factorizer
    first, target = fit.without_currents(plain), fit.readings.target

    def reweighted(residual: np.ndarray) -> Weighting:
        size = np.maximum(abs(first.scale * residual) * first.soft, _BEND_SIGMAS)
        return replace(first, scale=first.scale * np.sqrt(_BEND_SIGMAS / size))

    with np.errstate(all="ignore"):
        # Measured against a grid at rest, a wild reading is the first to lose its weight.
        weighting = reweighted(target - fit.cold_start.values)
        try:
            for _ in range(_LINEAR_ROUNDS):
                now = fit.cold_iterate(factorizer, weighting)
                misses = now.multipliers / weighting.scale if fit.readings.phasors is None else target - now.values
                weighting = reweighted(np.nan_to_num(misses))
        except SingularError:
            return np.empty(0, dtype=np.int64)
        for _ in range(_ROUNDS):
            outcome = fit.iterate(replace(now, factor=None), factorizer, weighting, 1e-4, 1)
            now, weighting = outcome.iterate, reweighted(target - outcome.iterate.values)
            if outcome.converged:
                break
        size = np.nan_to_num(abs(plain.scale * plain.soft * (target - now.values)))
    return np.flatnonzero(size > max(_WILD_SIGMAS, size.max() / 30))
