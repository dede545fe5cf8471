"""Many piecewise-linear curves, evaluated in one call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cimems.topology.arrays import indices


class Curves:
    """Each curve is a list of (x, y) with rising x. A y is a number or a row of numbers. A curve may be empty."""

    def __init__(self, curves: Sequence[Sequence[tuple[float, Any]]]) -> None:
        self.first = np.array([curve[0][0] if curve else np.nan for curve in curves], dtype=float)
        self.last = np.array([curve[-1][0] if curve else np.nan for curve in curves], dtype=float)
        lengths = indices(len(curve) for curve in curves)
        self._stop = np.cumsum(lengths)
        self._x = np.array([x for curve in curves for x, _ in curve], dtype=float)
        self._y = np.array([y for curve in curves for _, y in curve])
        # Complex numbers sort by their real part first, so one search serves all curves.
        self._keys = np.repeat(np.arange(len(curves)), lengths) + 1j * self._x

    def at(self, curve: np.ndarray, x: np.ndarray) -> np.ndarray:
        """y of each curve at its x, which must lie between the curve's `first` and `last`."""
        below = np.searchsorted(self._keys, curve + 1j * x, side="right") - 1
        above = np.minimum(below + 1, self._stop[curve] - 1)
        width = self._x[above] - self._x[below]
        share = np.divide(x - self._x[below], width, out=np.zeros(len(x)), where=width > 0)
        return self._y[below] + (share * (self._y[above] - self._y[below]).T).T
