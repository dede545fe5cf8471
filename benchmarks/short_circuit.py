"""Short-circuit currents and CPU times beside pandapower's, and on RealGrid: python -m benchmarks.short_circuit"""

import statistics
import time
import warnings

import numpy as np
import pandapower
from pandapower.shortcircuit import calc_sc

from cimems import cim
from cimems.core import ShortCircuit
from tests.support.faults import random_meshed
from tests.support.shared import case_network

BUSES, REPEATS = 2000, 3


def seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def twin_of(network, names):
    peer, row = pandapower.create_empty_network(), {name: index for index, name in enumerate(names)}
    pandapower.create_buses(peer, len(names), 110)
    pandapower.create_ext_grid(peer, row["grid"], s_sc_max_mva=np.sqrt(3) * 110 * 20, rx_max=0.1)
    lines = network.of_type(cim.ACLineSegment)
    first, second = ([row[line.terminals[end].node.id] for line in lines] for end in (0, 1))
    r_ohm, x_ohm = [line.r_ohm for line in lines], [line.x_ohm for line in lines]
    pandapower.create_lines_from_parameters(peer, first, second, 1, r_ohm, x_ohm, 0, 1)
    for machine in network.of_type(cim.SynchronousMachine):
        rating = {"vn_kv": machine.rated_kv, "sn_mva": machine.rated_mva, "cos_phi": machine.rated_power_factor}
        impedance = {"xdss_pu": machine.subtransient_x_pu, "rdss_ohm": machine.r_ohm}
        pandapower.create_gen(peer, row[machine.terminals[0].node.id], 0, **rating, **impedance)
    return peer


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    network = random_meshed(BUSES).network
    buses = ShortCircuit(network).execute().buses
    peer = twin_of(network, buses.index)
    jobs = (lambda: ShortCircuit(network).execute(), lambda: calc_sc(peer, ip=True, inverse_y=False))
    ours, theirs = map(statistics.median, zip(*([seconds(job) for job in jobs] for _ in range(REPEATS)), strict=True))
    difference = abs(buses[["ik3_ka", "ip3_ka"]].to_numpy() / peer.res_bus_sc[["ikss_ka", "ip_ka"]].to_numpy() - 1)
    print(
        f"{BUSES:,} buses: {ours:.2f} s for all faults, {theirs / ours:.0f} times as fast as pandapower's three-phase"
    )
    print(f"Largest relative difference: {difference.max():.0e}")
    study = ShortCircuit(case_network("cim/realgrid"), subtransient_x_pu=0.2, power_factor=0.85)
    count = study.execute().buses.ik3_ka.count()
    print(f"RealGrid: {count:,} buses in {statistics.median(seconds(study.execute) for _ in range(REPEATS)):.2f} s")
