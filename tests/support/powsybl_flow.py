"""PowSyBl's load flow under the settings of a cimems power flow."""

import numpy as np
import pytest

import cimems
from cimems import cim
from cimems.core import PowerFlow
from cimems.topology import TopologicalProcessor


def powsybl_parameters(**provider):
    loadflow = pytest.importorskip("pypowsybl").loadflow
    return loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        distributed_slack=False,
        use_reactive_limits=False,
        read_slack_bus=False,
        write_slack_bus=False,
        provider_parameters={
            "newtonRaphsonConvEpsPerEq": "1e-9",
            "maxNewtonRaphsonIterations": "40",
            "maxOuterLoopIterations": "100",
            "slackBusPMaxMismatch": "1e-4",
            "minRealisticVoltage": "0.3",
            "generatorsWithZeroMwTargetAreNotStarted": "false",
            **provider,
        },
    )


def as_powsybl_reads(path):
    """The model with PowSyBl's conventions: a switch conducts although out of service, a line to a boundary node has
    all its shunt admittance at its inner end, and a rectifier without power in the SSH has a power factor of 0.8."""
    network = cimems.load(path)
    for switch in network.of_type(cim.Switch):
        switch.in_service = True
    grid = TopologicalProcessor(network).process()
    nodes = grid.model.wiring.nodes
    for line in network.of_type(cim.ACLineSegment):
        inner = [
            end for end in line.terminals if end.node in nodes.index and not nodes.is_boundary[nodes.index[end.node]]
        ]
        if len(inner) == 1 and line.is_in_service:
            shunt = network.add(cim.EquivalentShunt(g_siemens=line.gch_siemens, b_siemens=line.bch_siemens))
            places = {name: getattr(inner[0], name) for name in ("connectivity_node", "topological_node", "connected")}
            network.add(cim.Terminal(equipment=shunt, sequence_number=1, **places))
            line.gch_siemens = line.bch_siemens = 0.0
    for converter in network.of_type(cim.CsConverter):
        if not converter.p_mw:
            converter.q_mvar = 0.75 * PowerFlow(network).execute().devices.p_mw[converter.id]
    return network


def difference_from_powsybl(path, result, **settings):
    """The largest difference of complex voltage in the main island, in per unit, with the same slack bus."""
    pypowsybl = pytest.importorskip("pypowsybl")
    peer, grid = pypowsybl.network.load(str(path)), result.grid
    ends = [
        (row.bus_id, bus)
        for table in (peer.get_loads(), peer.get_generators(), peer.get_shunt_compensators())
        for row in table.itertuples()
        if row.bus_id and row.Index in grid.model.network and (bus := grid.bus_of(row.Index)) >= 0
    ]
    for table in (peer.get_lines(), peer.get_2_windings_transformers()):
        for row in table.itertuples():
            terminals = getattr(next(iter(grid.model.network.matches(row.Index)), None), "terminals", ())
            ends += [
                (theirs, grid.bus_of(end.id))
                for theirs, end in zip((row.bus1_id, row.bus2_id), terminals, strict=False)
            ]
    pairs = {theirs: ours for theirs, ours in ends if theirs and ours >= 0 and grid.topology.bus_island[ours] == 1}
    slack = result.point.device_bus[result.solution.slack_devices[0]]
    slack_id = next(theirs for theirs, ours in pairs.items() if ours == slack)
    parameters = powsybl_parameters(
        slackBusSelectionMode="NAME", slackBusesIds=slack_id, **settings.pop("provider", {})
    )
    for name, value in settings.items():
        setattr(parameters, name, value)
    assert pypowsybl.loadflow.run_ac(peer, parameters)[0].status.name == "CONVERGED"

    buses, ours = peer.get_buses(), list(pairs.values())
    angle_rad = np.radians(buses.v_angle[list(pairs)] - buses.v_angle[slack_id]) + result.state.angle_rad[slack]
    theirs = buses.v_mag[list(pairs)] / grid.topology.base_kv[ours] * np.exp(1j * angle_rad)
    return abs(theirs.to_numpy() - result.state.voltage_pu[ours]).max()
