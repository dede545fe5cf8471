"""Random node-breaker networks, against networkx."""

import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cimems import NetworkBuilder, cim
from cimems.topology import TopologicalProcessor
from tests.support.small_grids import listed_buses, positions


def random_network(chance):
    builder = NetworkBuilder()
    nodes = [builder.node(f"n{number}", 110).id for number in range(chance.randint(2, 14))]
    for number in range(chance.randint(1, 16)):
        builder.breaker(f"s{number}", chance.choice(nodes), chance.choice(nodes), open=chance.random() < 0.3)
    for number in range(chance.randint(0, 7)):
        line = builder.line(f"l{number}", *chance.sample(nodes, 2), r_ohm=0, x_ohm=chance.choice([0, 5, 5]))
        line.in_service, line.terminals[1].connected = chance.random() < 0.9, chance.random() < 0.8
    for number in range(chance.randint(1, 3)):
        builder.generator(f"g{number}", chance.choice(nodes))
    for number in range(chance.randint(0, 8)):
        builder.load(f"d{number}", chance.choice(nodes))
    return builder.network


def graph_of(network, conductors):
    graph = nx.MultiGraph()
    graph.add_nodes_from(node.id for node in network.of_type(cim.ConnectivityNode))
    for item in conductors:
        if item.is_in_service and all(terminal.connected for terminal in item.terminals):
            graph.add_edge(*(terminal.node.id for terminal in item.terminals), key=item.id)
    return graph


def parts(graph):
    return set(map(frozenset, nx.connected_components(graph)))


def grouped(nodes, label):
    return {frozenset(other for other in nodes if label(other) == label(node)) for node in nodes}


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_buses_and_islands_are_the_components_that_networkx_finds(seed):
    chance = random.Random(seed)
    network = random_network(chance)
    processor, lines = TopologicalProcessor(network), network.of_type(cim.ACLineSegment)
    fed = {machine.terminals[0].node.id for machine in network.of_type(cim.SynchronousMachine)}
    for _ in range(4):
        scanned = {switch: chance.randint(0, 1) for switch in network.of_type(cim.Switch) if chance.random() < 0.7}
        closed = [switch for switch in network.of_type(cim.Switch) if scanned.get(switch, not switch.is_open)]
        grid = processor.process(positions(("g0", "p", 1), *((s.id, "status", v) for s, v in scanned.items())))
        assert listed_buses(grid) == parts(graph_of(network, closed))

        islands, view = parts(graph_of(network, closed + lines)), grid.graph()
        island_of = {node: bus["island"] for bus in view.nodes.values() for node in bus["nodes"]}
        assert grouped(island_of, island_of.get) == islands
        assert {frozenset(n for bus in part for n in view.nodes[bus]["nodes"]) for part in parts(view)} == islands

        live = {node for island in islands if island & fed for node in island}
        assert {node for node in island_of if grid.bus_of(node) >= 0} == live
        one_voltage = parts(graph_of(network, closed + [line for line in lines if not line.x_ohm]))
        assert grouped(live, grid.bus_of) == {part for part in one_voltage if part <= live}


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_a_switch_carries_what_lies_beyond_it_unless_it_is_in_a_loop(seed):
    network = random_network(random.Random(seed))
    grid = TopologicalProcessor(network).process()
    topology, wiring = grid.topology, grid.model.wiring
    takers = np.r_[topology.end_terminal, topology.injection_terminal]
    power = np.random.default_rng(seed).normal(size=len(takers))
    bus = topology.terminal_bus[takers]
    power -= (np.bincount(bus, power) / np.maximum(np.bincount(bus), 1))[bus]  # each bus balances
    ends = len(topology.end_terminal)
    flow = topology.flows.of_ends @ power[:ends] + topology.flows.of_injections @ power[ends:]
    taken = [(wiring.terminals[row], mw) for row, mw in zip(takers, power, strict=True)]

    switches = network.of_type(cim.Switch)
    shorts = [line for line in network.of_type(cim.ACLineSegment) if not line.x_ohm]
    joined = [switch for switch in switches if not switch.is_open] + shorts
    for switch in switches:
        near, far = (terminal.node.id for terminal in switch.terminals)
        rows = [wiring.terminal_index[terminal] for terminal in switch.terminals]
        beyond = nx.node_connected_component(graph_of(network, [item for item in joined if item is not switch]), far)
        carries = not switch.is_open and grid.bus_of(near) >= 0
        assert topology.flows.in_loop[rows].tolist() == [carries and near in beyond] * 2
        if not (carries and near in beyond):
            expected = carries * sum(mw for terminal, mw in taken if terminal.connected and terminal.node.id in beyond)
            assert flow[rows] == pytest.approx([expected, -expected], abs=1e-12)
