"""The demo grid in figures, and its true state from PYPOWER.

Impedances, loads and generation are those of the IEEE 14-bus test case. All else is invented.
"""

import numpy as np
from pypower.api import case14, ppoption, runpf
from pypower.idx_brch import TAP

# IEEE bus: substation and nominal kV. Bus 7 is the star point of a transformer with three windings.
STAR = 7
BUSES = {
    1: ("Alder", 132),
    2: ("Birch", 132),
    3: ("Cedar", 132),
    4: ("Elm", 132),
    5: ("Fir", 132),
    6: ("Fir", 33),
    8: ("Elm", 11),
    9: ("Elm", 33),
    10: ("Hazel", 33),
    11: ("Larch", 33),
    12: ("Maple", 33),
    13: ("Rowan", 33),
    14: ("Willow", 33),
}
VOLTAGE_LIMITS_KV = {132: (120.0, 145.0), 33: (31.0, 35.1), 11: (10.0, 12.4)}
LINE_LIMIT_A = {132: 600.0, 33: 450.0}

# Name: rating in MVA, tap step, and for each winding its bus and the IEEE branch that gives its impedance.
TRANSFORMERS = {
    "Elm T1": (63.0, -2, [(4, (4, 7)), (9, (7, 9)), (8, (7, 8))]),
    "Elm T2": (31.5, -2, [(4, (4, 9)), (9, (4, 9))]),
    "Fir T1": (63.0, -5, [(5, (5, 6)), (6, (5, 6))]),
}
SUBTRANSIENT_X_PU, POWER_FACTOR = 0.2, 0.85
COST_PER_MWH = {1: 30.0, 2: 45.0}
STEP_PERCENT = 1.25

DOUBLE_BUSBAR = 2
ON_SECOND_BUSBAR = ("Cedar", "Fir", "load")


def solved_case() -> dict:
    """The tables `bus`, `gen` and `branch`, with branches also by their two buses under `by_ends`."""
    case = case14()
    for _, step, windings in TRANSFORMERS.values():
        case["branch"][np.all(case["branch"][:, :2] == windings[0][1], axis=1), TAP] = 1 + step * STEP_PERCENT / 100
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-12))
    assert converged
    solved["by_ends"] = {(int(row[0]), int(row[1])): row for row in solved["branch"].tolist()}
    return solved
