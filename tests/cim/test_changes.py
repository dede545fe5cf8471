from itertools import permutations

import pytest

import cimems
from cimems.cim import ModelError, write_cgmes
from tests.support.cgmes import objects_of
from tests.support.rdf import EQ, GRID, SSH, STATE, changed, codes, document, element, equipment, header, loaded


def difference(id, *, forward="", reverse="", preconditions="", profile="EQ", supersedes="eq", **options):
    sections = {"preconditions": preconditions, "forwardDifferences": forward, "reverseDifferences": reverse}
    inside = "".join(f'<dm:{name} rdf:parseType="Statements">{body}</dm:{name}>' for name, body in sections.items())
    return document(header(profile, id, supersedes=supersedes, inside=inside, **options))


def new_reactance(id, old, new, **options):
    reverse, forward = (element("", "#line", f"ACLineSegment.x={x}") for x in (old, new))
    return difference(id, reverse=reverse, forward=forward, **options)


def later_ssh(time, p_mw, **options):
    load = element("EnergyConsumer", "#load", f"EnergyConsumer.p={p_mw}")
    return document(header("SSH", f"ssh-{p_mw}", time=f"2025-03-01T{time}", depends="eq", **options), load)


OLD_LOAD, NEW_LOAD = equipment("EnergyConsumer", "load", "d"), equipment("ConformLoad", "mill", "c")
REBUILD = difference(
    "rebuild",
    reverse=OLD_LOAD + element("", "#line-t1", "Terminal.ConnectivityNode=#b"),
    forward=NEW_LOAD + element("", "#line-t1", "Terminal.ConnectivityNode=#a"),
)


def test_base_and_differences_equal_the_complete_model_in_any_order(tmp_path):
    grid = changed(changed(GRID, OLD_LOAD, NEW_LOAD), "x>10<", "x>12<")
    at_line = grid.index('rdf:ID="_line-t1"')
    grid = grid[:at_line] + changed(grid[at_line:], '"#_b"', '"#_a"')
    state = changed(STATE, element("EnergyConsumer", "#load", "EnergyConsumer.p=12 EnergyConsumer.q=3"), "")
    complete = objects_of(loaded(tmp_path, document(grid, state)))
    steps = [new_reactance("one", 10, 11), new_reactance("two", "11.0", 12, supersedes="one")]
    for files in permutations([EQ, REBUILD, *steps]):
        network = loaded(tmp_path, SSH, *files)
        assert objects_of(network) == complete
        assert codes(network) == ["applied-on-top"]
    write_cgmes(network, tmp_path / "export.zip")
    assert objects_of(cimems.load(tmp_path / "export.zip")) == complete


def test_changes_apply_to_a_copy_of_a_loaded_model(tmp_path):
    base = loaded(tmp_path, EQ, SSH)
    before = objects_of(base)
    network = loaded(tmp_path, new_reactance("one", 10, 11), later_ssh("09:00:00Z", 20), base=base)
    assert (network["line"].x_ohm, network["load"].p_mw, network["load"].q_mvar) == (11, 20, 3)
    assert network["line"].terminals[0].node is network["b"]
    assert (objects_of(base), base.documents[1].model_id) == (before, "ssh")


def test_a_difference_applies_to_a_network_built_in_python(tmp_path):
    builder = cimems.NetworkBuilder()
    builder.line("line", builder.node("a", 110), builder.node("b", 110), r_ohm=1, x_ohm=10)
    network = loaded(tmp_path, new_reactance("one", 10, 11, supersedes=""), base=builder.network)
    assert (network["line"].x_ohm, len(network["line"].terminals), network.diagnostics) == (11, 2, [])
    write_cgmes(network, tmp_path / "export.zip")
    assert cimems.load(tmp_path / "export.zip")["line"].x_ohm == 11


def test_the_latest_ssh_counts_whatever_the_order_of_the_files(tmp_path):
    for files in permutations([SSH, later_ssh("11:00:00Z", 20), later_ssh("11:30:00+01:00", 15)]):
        network = loaded(tmp_path, *files, EQ)
        assert (network["load"].p_mw, network["tap"].step, codes(network)) == (20, 11, ["applied-on-top"])
        assert [file.model_id for file in network.documents] == ["eq", "ssh-20"]


def test_supersedes_outranks_the_scenario_time(tmp_path):
    assert loaded(tmp_path, later_ssh("08:00:00Z", 20, supersedes="ssh"), SSH, EQ)["load"].p_mw == 20


def test_two_ssh_of_one_moment_are_a_warning_and_the_last_counts(tmp_path):
    network = loaded(tmp_path, EQ, SSH, later_ssh("10:00:00Z", 20))
    assert (network["load"].p_mw, codes(network, "warning")) == (20, ["conflicting-values"])


@pytest.mark.parametrize("as_base", [False, True])
def test_a_later_solution_replaces_the_earlier(tmp_path, as_base):
    def solution(hour):
        flow = element("SvPowerFlow", f"flow-{hour}", f"SvPowerFlow.Terminal=#load-t1 SvPowerFlow.p={hour}")
        return document(header("SV", f"sv-{hour}", time=f"2025-03-01T{hour}:00:00Z", depends="ssh"), flow)

    if as_base:
        network = loaded(tmp_path, solution(11), base=loaded(tmp_path, EQ, SSH, solution(10)))
    else:
        network = loaded(tmp_path, solution(11), solution(10), EQ, SSH)
    assert ([flow.p_mw for flow in network["load-t1"].sv_power_flows], codes(network)) == ([11], ["superseded"])


def test_a_typed_description_takes_back_a_value_but_not_its_object(tmp_path):
    reverse = element("Breaker", "#breaker", "Switch.open=false")
    network = loaded(tmp_path, EQ, SSH, difference("d", reverse=reverse, profile="SSH", supersedes="ssh"))
    assert network["breaker"].open is None


def test_a_difference_can_change_the_class_of_an_object(tmp_path):
    reverse, forward = (element(cls, "breaker", "Switch.normalOpen=false") for cls in ("Breaker", "Disconnector"))
    switch = loaded(tmp_path, EQ, SSH, difference("d", reverse=reverse, forward=forward))["breaker"]
    assert (switch.cim_class, len(switch.terminals)) == ("Disconnector", 2)


def test_a_difference_made_for_another_model_is_noticed(tmp_path):
    network = loaded(tmp_path, EQ, SSH, new_reactance("one", 7, 11, supersedes="other"))
    assert sorted(codes(network, "warning")) == ["difference-misfit", "no-base-model"]
    with pytest.raises(ModelError, match=r"precondition .* does not hold: ACLineSegment 'Málaga' .*2\.xml, line"):
        loaded(tmp_path, EQ, difference("d", preconditions=element("", "#line", "ACLineSegment.x=7")))
