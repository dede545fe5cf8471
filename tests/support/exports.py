"""The public exports: which files make up each model, and how well its stored state can be recovered."""

import numpy as np

from cimems.core import StateEstimation
from cimems.core.simulation.simulation import simulate

EXPORTS = {
    "cim14-ieee14": ["exports/cim14-ieee14"],
    "cim14-seven-buses": ["exports/cim14-seven-buses"],
    "fullgrid-cgmes2": ["exports/fullgrid-cgmes2"],
    "fullgrid-cgmes3": ["exports/fullgrid-cgmes3"],
    "microgrid base": ["exports/microgrid-difference/*_B[CD]_*"],
    "microgrid with differences": ["exports/microgrid-difference/*_B[CD]_*", "exports/microgrid-difference/T1_*"],
    "microgrid complete": ["exports/microgrid-difference/*_BD_*", "exports/microgrid-difference/*Complete*"],
    "minigrid base": ["exports/minigrid-difference/*_B*.zip"],
    "minigrid with differences": ["exports/minigrid-difference/*_B*.zip", "exports/minigrid-difference/*.xml"],
    "minigrid complete": ["exports/minigrid-difference/*Boundary*", "exports/minigrid-difference/*Complete*"],
    "minigrid-node-breaker": ["exports/minigrid-node-breaker"],
    "neplan-cigre-mv": ["exports/neplan-cigre-mv"],
    "nordic44 with contingencies": ["cim/nordic44-cgmes3/*.zip", "exports/nordic44-contingencies"],
    "powerfactory-switches": ["exports/powerfactory-switches"],
}


def export_files(name, cases):
    return [path for pattern in EXPORTS[name] for path in sorted(cases.glob(pattern))]


def estimated_back(network):
    """An exact scan of the model's SV, estimated: the result, and its largest distance from SV in pu and degrees."""
    result = StateEstimation(network).execute(simulate(network, source="sv", noise=0).scan)
    errors = {}
    for bus in result.records("buses"):
        nodes = [getattr(network[node], "topological_node", None) or network[node] for node in bus["nodes"]]
        stored = [sv for node in nodes for sv in getattr(node, "sv_voltages", ()) if sv.v_kv]
        for sv in stored if bus["energized"] else ():
            error = ((bus["v_kv"] - sv.v_kv) / bus["nominal_kv"], bus["angle_deg"] - sv.angle_deg)
            errors.setdefault(bus["island"], []).append(error)
    # Angles are relative within an island.
    apart = np.concatenate([np.array(rows) - [0, np.mean(rows, axis=0)[1]] for rows in errors.values()])
    return result, *abs(apart).max(axis=0)
