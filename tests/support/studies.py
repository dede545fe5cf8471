"""Small networks and comparisons for the tests of studies."""

from functools import cache
from pathlib import Path

import numpy as np

import cimems

DEMO_GRID = Path(cimems.__file__).parent / "cli" / "demo_data" / "grid.zip"
DEMO_SCAN = DEMO_GRID.with_name("scan.csv")


@cache
def demo_network():
    """Loaded once for all tests, so never change it."""
    return cimems.load(DEMO_GRID)


def voltages(result):
    buses = result.columns("buses")
    return buses["v_pu"] * np.exp(1j * np.radians(buses["angle_deg"]))


def assert_same_voltages(result, other, tolerance_pu):
    assert result.is_usable
    np.testing.assert_allclose(voltages(result), voltages(other), rtol=0, atol=tolerance_pu)
