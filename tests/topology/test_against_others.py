"""Buses against the exporters' own TP, admittances against PowSyBl, and limits."""

import networkx as nx
import numpy as np
import pytest

import cimems
from cimems import cim
from tests.support.shared import SWITCHED_CASES, case_network
from tests.support.small_grids import admittance_siemens, fed_nodes, grid_of, grid_of_every_class, listed_buses


@pytest.mark.parametrize("case", [*SWITCHED_CASES, "microgrid-cgmes3"])
def test_buses_equal_the_exporters_once_retained_switches_are_merged(case):
    network = case_network(f"cim/{case}")
    stated = nx.Graph()
    for terminal in network.of_type(cim.Terminal):
        if (node := terminal.connectivity_node) and (bus := node.topological_node or terminal.topological_node):
            stated.add_edge(node, bus)
    for switch in network.of_type(cim.Switch):
        if switch.retained and not switch.is_open and all(terminal.connected for terminal in switch.terminals):
            stated.add_edge(*(terminal.connectivity_node for terminal in switch.terminals))
    parts = nx.connected_components(stated)
    expected = {frozenset(node.id for node in part if isinstance(node, cim.ConnectivityNode)) for part in parts}
    grid = grid_of(network)
    with_terminals = {frozenset(node for node in bus if network[node].terminals) for bus in listed_buses(grid)}
    assert grid.model.wiring.nodes.is_node_breaker
    assert with_terminals - {frozenset()} == expected


@pytest.mark.parametrize(("version", "changer_end"), [("2.4.15", 1), ("3.0", 2)])
def test_powsybls_load_flow_balances_every_bus_of_a_grid_of_every_class(version, changer_end, tmp_path):
    powsybl = pytest.importorskip("pypowsybl")
    builder = grid_of_every_class(changer_end)
    for unknown_to_powsybl in ("fuse", "PowerElectronicsConnection"):
        builder.network.remove(builder.network[unknown_to_powsybl])
    builder.breaker("breaker", "b", "b2")
    for node in "cd":
        builder.busbar(f"{node}-busbar", node)
    cimems.write_cgmes(builder.network, tmp_path / "grid.zip", version=version)
    peer = powsybl.network.load(tmp_path / "grid.zip")
    settings = {
        "slackBusSelectionMode": "NAME",
        "slackBusesIds": "level-main-220",
        "newtonRaphsonConvEpsPerEq": "1e-10",
    }
    parameters = powsybl.loadflow.Parameters(distributed_slack=False, provider_parameters=settings)
    powsybl.loadflow.run_ac(peer, parameters)
    nodes = ["a", "b", "b3", "c", "d", "t"]
    solved = peer.get_busbar_sections().loc[[f"{node}-busbar" for node in nodes]]
    v_kv = solved.v.to_numpy() * np.exp(1j * np.radians(solved.angle.to_numpy()))
    into_network_mva = v_kv * np.conj(admittance_siemens(grid_of(builder), *nodes) @ v_kv)
    assert into_network_mva[1:] == pytest.approx([0, 0, -90 - 30j, -60 - 15j, 8 - 2j], abs=1e-5)


def test_the_tightest_permanent_limit_counts_and_else_the_lowest_temporary_one():
    builder = fed_nodes(a=110, b=110)
    line = builder.line("line", "a", "b", r_ohm=1, x_ohm=5)
    add = builder.network.add

    def limit(cls, terminal, value, **type_values):
        limit_set = add(cim.OperationalLimitSet(terminal=terminal))
        add(cls(limit_set=limit_set, limit_type=add(cim.OperationalLimitType(**type_values)), value=value))

    for end, value, kind in [(0, 700, "patl"), (0, 600, "patl"), (0, 500, "tatl"), (1, 900, "tatl"), (1, 800, "tatl")]:
        limit(cim.CurrentLimit, line.terminals[end], value, kind=kind)
    builder.network["b"].container.high_limit_kv = 123
    limit(cim.VoltageLimit, line.terminals[1], 121, kind="highVoltage")
    limit(cim.VoltageLimit, line.terminals[1], 99, direction="low")
    model = grid_of(builder).model
    assert model.limits.current_a[[model.wiring.terminal_index[end] for end in line.terminals]].tolist() == [600, 800]
    node = model.wiring.nodes.index[builder.network["b"]]
    assert (model.limits.low_kv[node], model.limits.high_kv[node]) == (99, 121)
