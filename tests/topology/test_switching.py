"""Buses, islands, positions from a scan, the graph, and what is reused from one scan to the next."""

import pytest

import cimems
from cimems import Scan, cim
from cimems.topology import TopologicalProcessor
from tests.support.small_grids import fed_nodes, grid_of, listed_buses, positions

SWITCHES = [cls for cls in cim.classes.base.CLASSES.values() if issubclass(cls, cim.Switch)]


@pytest.fixture
def builder():
    """source - a -breaker- b -line- c -transformer- d - load. The nodes e and f lie beyond an open disconnector."""
    builder = fed_nodes(a=110, b=110, c=110, d=20, e=110, f=110)
    builder.busbar("North", "b")
    builder.breaker("breaker", "a", "b")
    builder.line("line", "b", "c", r_ohm=1, x_ohm=5)
    transformer = builder.transformer("t", "c", "d", x_ohm=30)
    builder.ratio_tap_changer("tap", transformer.ends[0], step_percent=1, steps=(-5, 5))
    builder.load("load", "d", p_mw=5)
    builder.disconnector("tie", "c", "e", open=True)
    builder.line("spur", "e", "f", r_ohm=1, x_ohm=5)
    return builder


def is_joined(grid):
    return grid.bus_of("a") == grid.bus_of("b")


def islands(grid):
    graph = grid.graph()
    return {bus: (graph.nodes[bus]["island"], graph.nodes[bus]["energized"]) for bus in graph}


@pytest.mark.parametrize("cls", SWITCHES)
def test_every_class_of_switch_joins_when_closed(cls):
    builder = fed_nodes(a=110, b=110)
    switch = builder.connect(cls(id="switch", retained=True), "a", "b")
    assert listed_buses(grid_of(builder)) == {frozenset("ab")}
    switch.open = True
    assert listed_buses(grid_of(builder)) == {frozenset("a"), frozenset("b")}


@pytest.mark.parametrize("normal_open", [False, True])
@pytest.mark.parametrize("ssh_open", [None, False, True])
@pytest.mark.parametrize("scanned", [None, "closed", "open"])
def test_the_scan_wins_over_ssh_and_ssh_over_the_normal_position(builder, normal_open, ssh_open, scanned):
    builder.network["breaker"].normal_open, builder.network["breaker"].open = normal_open, ssh_open
    is_open = scanned == "open" if scanned else normal_open if ssh_open is None else ssh_open
    assert is_joined(grid_of(builder, scanned and positions(("breaker", "status", scanned)))) != is_open


@pytest.mark.parametrize(
    ("key", "field"), [("breaker-t2", "connected"), ("breaker", "in_service"), ("breaker", "normally_in_service")]
)
def test_a_closed_switch_that_is_disconnected_or_out_of_service_joins_nothing(builder, key, field):
    setattr(builder.network[key], field, False)
    assert not is_joined(grid_of(builder))


def test_closing_a_switch_also_connects_the_terminals_that_its_exporter_opened(builder):
    builder.network["breaker"].open, builder.network["breaker-t1"].connected = True, False
    assert is_joined(grid_of(builder, positions(("breaker", "status", 1))))


def test_a_closed_switch_that_is_withdrawn_stays_apart_whatever_its_status(builder):
    builder.network["breaker-t1"].connected = builder.network["breaker-t2"].connected = False
    assert not is_joined(grid_of(builder, positions(("breaker", "status", 1))))


def test_a_status_takes_equipment_out_and_puts_it_back(builder):
    assert grid_of(builder, positions(("line", "status", "open"))).bus_of("c") == -1
    builder.network["line"].in_service, builder.network["line-t1"].connected = False, False
    assert grid_of(builder).bus_of("c") == -1
    assert grid_of(builder, positions(("line", "status", "closed"))).bus_of("c") >= 0


def test_a_status_that_is_a_little_off_still_counts(builder):
    assert grid_of(builder, positions(("tie", "status", 1.01))).bus_of("f") >= 0


def test_a_discrete_gives_a_position(builder):
    builder.network.add(cim.Discrete(id="point", measurement_type="SwitchPosition", resource=builder.network["tie"]))
    assert grid_of(builder, Scan(at=["point"], value=[1])).bus_of("f") >= 0


@pytest.mark.parametrize(
    "scan",
    [
        positions(("breaker", "status", 2)),
        positions(("breaker", "status", 0.4)),
        positions(("breaker", "status", 0), ("breaker", "status", 1)),
        positions(("tap", "tap", 6)),
        positions(("tap", "tap", float("nan"))),
        Scan(at=["breaker"], kind=["status"], value=[0], quality=["bad"]),
    ],
)
def test_an_unusable_position_leaves_the_models_and_says_so(builder, scan):
    processor = TopologicalProcessor(builder.network)
    assert processor.process(scan) is processor.process()
    assert [found.code for found in processor.bind(scan).diagnostics()] == ["position-ignored"]


def test_the_latest_reading_of_a_position_counts(builder):
    times = ["2026-01-01T10:00:05", "2026-01-01T10:00:00"]
    scan = Scan(at=["breaker"] * 2, kind=["status"] * 2, value=[0, 1], time=times)
    assert not is_joined(grid_of(builder, scan))


def test_islands_are_numbered_by_size_with_dead_ones_last(builder):
    assert islands(grid_of(builder)) == {
        "b": (1, True),
        "c": (1, True),
        "d": (1, True),
        "e": (2, False),
        "f": (2, False),
    }
    builder.generator("backup", "f")
    grid = grid_of(builder, positions(("breaker", "status", 0)))
    assert islands(grid) == {"e": (1, True), "f": (1, True), "a": (2, True)} | dict.fromkeys("bcd", (3, False))
    assert (grid.bus_count, grid.topology.island_count, grid.topology.branch_count) == (3, 2, 1)
    assert grid.topology.reference_buses.tolist() == [grid.bus_of("f"), grid.bus_of("a")]


def test_the_angle_reference_is_the_models_own_else_the_preferred_else_the_largest_machine(builder):
    def reference():
        grid = grid_of(builder)
        return next(node for node in "acd" if [grid.bus_of(node)] == grid.topology.reference_buses.tolist())

    builder.generator("large", "d", output_mw=500)
    assert reference() == "a"
    builder.network["source"].reference_priority = 0
    assert reference() == "d"
    builder.network["c"].topological_node = bus = builder.network.add(cim.TopologicalNode())
    builder.network.add(cim.TopologicalIsland(angle_reference=bus))
    assert reference() == "c"


def test_connectivity_nodes_win_over_a_stale_tp(builder):
    stale = builder.network.add(cim.TopologicalNode(id="stale"))
    for terminal in builder.network["tie"].terminals:
        terminal.topological_node = terminal.connectivity_node.topological_node = stale
    assert grid_of(builder).bus_of("e") == -1


def test_the_graph_has_a_vertex_for_each_bus_and_an_edge_for_what_conducts(builder):
    builder.line("twin", "a", "c", r_ohm=1, x_ohm=5)
    builder.line("half open", "a", "c", r_ohm=1, x_ohm=5).terminals[0].connected = False
    builder.node("tertiary", 10)
    builder.transformer("star", "c", "d", "tertiary", x_ohm=(30, 1, 1))
    graph = grid_of(builder).graph()
    assert graph.nodes["b"] == {"name": "North", "nodes": ["a", "b"], "nominal_kv": 110, "island": 1, "energized": True}
    edges = {(key, *sorted(ends)) for *ends, key in graph.edges(keys=True)}
    star = {("star", "c", "d"), ("star", "c", "tertiary"), ("star", "d", "tertiary")}
    assert edges == {("line", "b", "c"), ("twin", "b", "c"), ("t", "c", "d"), ("spur", "e", "f")} | star
    assert graph.edges["b", "c", "twin"]["equipment"] is builder.network["twin"]


def test_the_graph_has_no_edge_across_an_open_cut(builder):
    line = builder.line("twin", "a", "c", r_ohm=1, x_ohm=5)
    line.length_km = 10
    builder.connect(cim.Cut(id="cut", line=line, from_end1_km=4, open=False))
    assert grid_of(builder).graph().has_edge("b", "c", "twin")
    assert not grid_of(builder, positions(("cut", "status", 0))).graph().has_edge("b", "c", "twin")


def test_work_is_redone_only_as_far_as_its_input_changed(builder):
    processor = TopologicalProcessor(builder.network)
    scan = positions(("breaker", "status", 1), ("tap", "tap", 0), ("load", "p", 5))
    first, binding, revision = processor.process(scan), processor.bind(scan).binding, builder.network.revision
    assert processor.process(scan.with_values([1, 0, 6])) is first
    tapped = processor.process(scan.with_values([1, 3, 6]))
    assert (tapped.topology is first.topology, tapped is first) == (True, False)
    assert (tapped.no_load_ratio_pu[-1], first.no_load_ratio_pu[-1]) == pytest.approx((1.03, 1))
    switched = processor.process(scan.with_values([0, 3, 6]))
    assert (switched.model is first.model, switched.topology is first.topology) == (True, False)
    assert (processor.bind(scan).binding is binding, builder.network.revision) == (True, revision)
    assert is_joined(processor.process())
    builder.network["line"].x_ohm = 10
    edited = processor.process(scan)
    assert edited.model is not first.model
    assert edited.y_mutual_pu[0] == pytest.approx(-121 / (1 + 10j))


def test_a_row_that_names_nothing_gets_a_suggestion(builder):
    with pytest.raises(cimems.CimemsError, match="Did you mean 'breaker'"):
        grid_of(builder, positions(("braker", "status", 0)))
