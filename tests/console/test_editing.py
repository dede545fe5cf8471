"""Edits, against the same grid made by NetworkBuilder, and through files."""

import pytest

import cimems
from cimems import cim
from cimems.core import PowerFlow, inspect_model
from tests.support.console import Api, client_of, opened
from tests.support.shared import case_network, case_scan


@pytest.fixture
def drawn(api):
    draft = api.begin("edit", source=None)
    for name, x in (("A", 0), ("B", 300)):
        draft.edit("add_substation", name=name, nominal_kv=110, x=x)
    draft.edit("add_busbar", name="B 20 kV", substation="B", nominal_kv=20)
    draft.edit("add_line", name="L", at=["A 110 kV", "B 110 kV"], r_ohm=2, x_ohm=9, b_microsiemens=50, limit_a=100)
    draft.edit("add_transformer", name="T", at=["B 110 kV", "B 20 kV"], rated_mva=40, x_percent=12, step_percent=1.5)
    draft.edit("add_generator", name="G", at=["A 110 kV"], output_mw=20, rated_mva=50, target_pu=1.02)
    draft.edit("add_load", name="D", at=["B 20 kV"], p_mw=25, q_mvar=9)
    draft.edit("add_shunt", name="C", at=["B 20 kV"], section_mvar=2, sections=3, breakers=False)
    draft.edit("set", id="T tap changer", values={"step": -2})
    return draft


def voltages(draft):
    return sorted(row["v_kv"] for row in draft.table("buses"))


def test_a_drawn_grid_solves_as_a_built_one_also_from_its_file_and_from_the_store(drawn, tmp_path):
    built = cimems.NetworkBuilder()
    a, b, c = built.node("a", 110), built.node("b", 110), built.node("c", 20)
    built.line("l", a, b, r_ohm=2, x_ohm=9, b_siemens=50e-6)
    end = built.transformer("t", b, c, x_ohm=0.12 * 110**2 / 40).ends[0]
    built.ratio_tap_changer("tap", end, step_percent=1.5, steps=(-9, 9), step=-2)
    built.generator("g", a, target_kv=1.02 * 110)
    built.load("d", c, p_mw=25, q_mvar=9)
    built.shunt("s", c, section_mvar=2, sections=3)
    expected = pytest.approx(sorted(PowerFlow(built.network).execute().buses.v_kv))

    drawn.run("power-flow")
    assert voltages(drawn) == expected
    assert "of its 100 A" in drawn.alarms("violation")[0]["message"]
    for version in ("3.0", "2.4.15"):
        network = cimems.load(drawn.download(tmp_path, version=version))
        assert sorted(PowerFlow(network).execute().buses.v_kv) == expected
        assert inspect_model(network).error_count == 0
    stored = drawn.begin("opened", stored=drawn.post("/versions", name="plan")["id"])
    assert stored.get("/overview")["substations"]["x"] == [0, 300]
    (study := stored.begin("study")).run("power-flow")
    assert voltages(study) == expected


def test_measurements_that_were_added_are_estimated(drawn):
    drawn.run("power-flow")
    solved, bar = voltages(drawn), drawn.get("/object", id="A 110 kV")["ends"][0]
    drawn.edit("add_measurement", name="V", at=bar["terminal"], kind="v", value=bar["v_kv"])
    for kind, value in (("p", 25), ("q", 9)):
        drawn.edit("add_measurement", name=kind, at="D", kind=kind, value=value)
    assert drawn.run("estimate")["status"] == "ok"
    assert voltages(drawn) == pytest.approx(solved)


def test_undo_and_redo_pass_through_every_state(drawn):
    def state():
        sites = drawn.get("/overview")["substations"]
        return sites, [drawn.get("/substation", id=key) | {"case": ""} for key in sites["id"]]

    states = [state()]
    breaker = drawn.get("/object", id="D breaker")["ends"][0]["terminal"]
    for action, values in (
        ("add_busbar", {"name": "B2", "substation": "B", "nominal_kv": 20}),
        ("add_switch", {"name": "Coupler", "at": ["B 20 kV", "B2"]}),
        ("add_switch", {"name": "Q", "at": ["C"], "type": "disconnector", "open": True}),
        ("connect", {"terminal": breaker, "to": "B2"}),
        ("move", {"id": "A", "x": -50, "y": 70}),
        ("delete", {"id": "A"}),
    ):
        drawn.edit(action, **values)
        states.append(state())
        assert states[-1] != states[-2]
    for earlier in states[-2::-1]:
        drawn.post("/undo")
        assert state() == earlier
    for later in states[1:]:
        drawn.post("/redo")
        assert state() == later
    assert "nothing to redo" in drawn.refusal(drawn.post, "/redo")


def test_a_feeder_that_is_reconnected_takes_its_breaker_along(drawn):
    drawn.edit("connect", terminal="G", to="B 110 kV")
    at_a, at_b = ({one["name"] for one in drawn.get("/substation", id=key)["symbols"]} for key in "AB")
    assert (at_a, at_b >= {"G", "G breaker"}) == ({"L", "L breaker 1"}, True)
    drawn.run("power-flow")
    assert drawn.get("/object", id="B 110 kV")["ends"][0]["v_pu"] == pytest.approx(1.02)


def test_what_cannot_be_built_is_refused_and_leaves_no_trace(drawn):
    line, before = {"name": "X", "r_ohm": 1, "x_ohm": 1}, drawn.get("")["case"]
    for action, values, told in (
        ("add_line", line | {"at": ["A 110 kV", "B 20 kV"]}, "from 110 kV to 20 kV"),
        ("add_line", line | {"at": ["A 110 kV", "A 110 kV"]}, "both ends"),
        ("add_line", line | {"at": ["A 110 kV", "B 110 kV"], "x_ohm": 0}, "x_ohm"),
        ("add_switch", {"name": "X", "at": ["A 110 kV", "B 110 kV"]}, "within one substation"),
        ("add_load", {"name": "X", "at": ["L"], "p_mw": 1}, "Choose a busbar"),
        ("add_load", {"name": " ", "at": ["B 20 kV"], "p_mw": 1}, "name"),
        ("add_measurement", {"name": "X", "at": "B 20 kV", "kind": "p", "value": 1}, "no flow"),
        ("connect", {"terminal": "D", "to": "B 110 kV"}, "from 20 kV to 110 kV"),
        ("set", {"id": "L", "values": {"name": "M", "x_ohm": "high"}}, "Give a number"),
        ("set", {"id": "L", "values": {"r_ohm": 0, "x_ohm": 0}}, "needs an impedance"),
        ("set", {"id": "L", "values": {"terminals": 1}}, "no attribute"),
        ("set", {"id": "T tap changer", "values": {"step": 12}}, "must not descend"),
        ("delete", {"id": "B 20 kV"}, "is still on"),
    ):
        assert told in drawn.refusal(drawn.edit, action, **values)
    assert (drawn.get("")["case"], drawn.get("/object", id="L")["name"]) == (before, "L")


def test_the_scan_outlasts_renaming_and_deleting(api, demo):
    draft = api.begin("edit")
    draft.edit("set", id="Alder 132 kV", values={"name": "Renamed"})
    assert draft.run("estimate")["figures"] == api.get("")["figures"]
    draft.edit("delete", id="Maple")
    assert 0 < draft.get("")["reading_count"] < api.get("")["reading_count"]
    assert "what is deleted" in draft.alarms("finding")[0]["message"]
    assert "Maple" in demo.case().atlas.network


@pytest.mark.parametrize("case", ["microgrid-be", "microgrid-t4-node-breaker", "nordic44-cgmes3"])
def test_an_export_that_was_edited_loads_again_whole(case, tmp_path):
    network = case_network(f"cim/{case}")
    draft = Api(client_of(opened(network, case_scan(f"cim/{case}")), tmp_path)).begin("edit")
    sites = draft.get("/overview")["substations"]
    bar = draft.get("/substation", id=sites["id"][0])["busbars"][0]
    draft.edit("add_substation", name="New", nominal_kv=bar["nominal_kv"], x=5, y=7)
    draft.edit("add_line", name="Tie", at=[bar["id"], f"New {bar['nominal_kv']:g} kV"], r_ohm=1, x_ohm=5)
    draft.edit("add_load", name="Works", at=[f"New {bar['nominal_kv']:g} kV"], p_mw=3)
    draft.edit("delete", id=(gone := network.of_type(cim.EnergyConsumer)[0].id))
    solved = draft.run("power-flow")

    again = cimems.load(draft.download(tmp_path))
    assert gone not in again
    assert {note.code for note in again.diagnostics} <= {note.code for note in network.diagnostics}
    assert PowerFlow(again).execute().loss_mw == pytest.approx(solved["figures"]["loss_mw"])
    reopened = Api(client_of(opened(again), tmp_path)).get("/overview")["substations"]
    places = dict(zip(reopened["name"], zip(reopened["x"], reopened["y"], strict=True), strict=True))
    assert (places["New"], places[sites["name"][0]]) == ((5, 7), (sites["x"][0], sites["y"][0]))
