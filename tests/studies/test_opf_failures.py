"""An optimal power flow without an optimum, bad input, and the command."""

import sys

import pytest

import cimems
from cimems import cim
from cimems.core import OptimalPowerFlow, WhatIf
from tests.support.commands import run_command, strict_json
from tests.support.opf import METHODS, optimum, triangle, write_case
from tests.support.studies import DEMO_GRID, DEMO_SCAN, demo_network

LINEAR = "2 0 0 2 10 0; 2 0 0 2 30 0"


def cause(result):
    assert (result.status, result.table_names, "cost_per_hour" in result.figures) == ("failed", [], False)
    assert result.diagnostics[0].severity == "error"
    return result.diagnostics[0]


@pytest.mark.parametrize("method", METHODS)
def test_too_little_or_too_much_generation_is_told_in_megawatts(method):
    network = triangle().network
    network["town"].p_mw = 450
    assert "balance 450.0 MW" in (message := cause(optimum(network, method)).message)
    assert "at most 400.0 MW" in message
    network["town"].p_mw, network["dear-unit"].min_p_mw = 10, 190
    assert cause(optimum(network, method, voltage_band_pu=0.01)).code == "infeasible"


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_that_no_dispatch_keeps_is_named(method):
    found = cause(optimum(triangle(limit_mw=40).network, method))
    assert found.code == "infeasible"
    if method == "dc":
        assert (found.ids, "active power limit of ac by 10 MW" in found.message) == (("ac",), True)
    else:
        assert {"ac", "c"} & set(found.ids)


def test_a_lack_of_reactive_power_and_of_iterations():
    network = triangle().network
    assert cause(optimum(network, "ac", max_iterations=2)).code == "no-convergence"
    network["cheap"].max_q_mvar = network["dear"].max_q_mvar = 5
    assert "Mvar unbalanced" in cause(optimum(network, "ac")).message
    level = network["c"].voltage_level
    level.low_limit_kv, level.high_limit_kv = 115, 105
    assert "lower limit lies above" in cause(optimum(network, "ac")).message


@pytest.mark.parametrize("method", METHODS)
def test_trade_without_limits_has_no_optimum(method):
    builder = triangle()
    for name in ("east", "west"):
        builder.connect(cim.ExternalNetworkInjection(id=name, p_mw=0, q_mvar=0), "a")
    assert cause(optimum(builder.network, method, cost={"east": 1, "west": 2})).code in ("unbounded", "no-convergence")


@pytest.mark.parametrize("method", METHODS)
def test_a_source_without_a_cost_keeps_its_power(method):
    network = triangle().network
    network["dear-unit"].cost_per_mwh = None
    result = optimum(network, method)
    assert result.terminals.p_mw["dear-t1"] == pytest.approx(-40)
    assert [note.ids for note in result.diagnostics if note.code == "no-cost"] == [("dear",)]
    network["cheap-unit"].cost_per_mwh = None
    assert cause(optimum(network, method)).code == "no-costs"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("load_mw", "status"), [(20, "ok"), (500, "partial")])
def test_each_island_has_its_own_price_or_none(method, load_mw, status):
    builder = triangle()
    builder.load("mill", "b", p_mw=load_mw)
    result = OptimalPowerFlow(builder.network, method=method).execute(what_if=WhatIf(open=["ab", "bc"]))
    assert (result.status, result.buses.price_per_mwh["a"]) == (status, pytest.approx(10))
    assert result.buses.price_per_mwh["b"] == pytest.approx(30 if status == "ok" else float("nan"), nan_ok=True)
    assert list(result.dispatch.index) == ["cheap", "dear"][: 1 + (status == "ok")]
    assert result.to_dict()["status"] == status


def test_costs_that_are_not_convex_are_refused(tmp_path):
    concave = cimems.load(write_case(tmp_path, "2 0 0 3 -0.01 10 0; 2 0 0 3 0 30 0"))
    assert cause(optimum(concave, "dc")).ids == ("gen-1",)
    dented = cimems.load(write_case(tmp_path, "1 0 0 3 0 0 50 1000 250 2000; 2 0 0 2 30 0"))
    with pytest.raises(cimems.CimemsError, match=r"gen-1-unit.*not convex"):
        optimum(dented, "dc")
    assert optimum(dented, "dc", cost={"gen-1": 10}).status == "ok"


@pytest.mark.parametrize("costs", ["2 0 0 2 10 0", "3 0 0 2 10 0; 2 0 0 2 30 0", "2 0 0 5 10 0; 2 0 0 2 30 0"])
def test_a_broken_cost_table_stops_only_the_optimisation(tmp_path, costs):
    result = optimum(cimems.load(write_case(tmp_path, costs)), "dc")
    assert cause(result).code == "no-costs"
    assert any(note.code == "bad-costs" and "line " in note.message for note in result.diagnostics)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"cost": {"town": 5}}, "Name a machine"),
        ({"hold": ["cheep"]}, "Did you mean"),
        ({"voltage_band_pu": 10}, "0.5"),
    ],
)
def test_bad_options_are_refused(options, said):
    with pytest.raises(cimems.CimemsError, match=said):
        optimum(triangle().network, "dc", **options)


def test_without_casadi_ac_names_the_extra_and_dc_works(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    path = write_case(tmp_path, LINEAR)
    refused = run_command("study", "opf", path)
    assert (refused.exit_code, "[opf]" in refused.stderr) == (2, True)
    assert run_command("study", "opf", path, "--method", "dc").exit_code == 0


@pytest.mark.parametrize("method", METHODS)
def test_the_command_reports_and_fails_with_status_1(tmp_path, method):
    command = "study", "opf", write_case(tmp_path, LINEAR, rate_mva=70), "--method", method
    report = run_command(*command, "--out", tmp_path / "out").stdout
    assert "Prices per MWh run from 10.00" in report
    assert "branch-2" in report.partition("Binding limits")[2]
    assert (tmp_path / "out" / "dispatch.csv").exists()
    failed = run_command(*command, "--scale-load", 9, "--json")
    assert (failed.exit_code, strict_json(failed.stdout)["diagnostics"][0]["code"]) == (1, "infeasible")


@pytest.mark.parametrize("method", METHODS)
def test_the_command_starts_from_an_estimate(method):
    prices = [word for unit in demo_network().of_type(cim.GeneratingUnit) for word in ("--cost", f"{unit.id}=20")]
    done = run_command("study", "opf", DEMO_GRID, "--scan", DEMO_SCAN, "--method", method, *prices, "--json")
    document = strict_json(done.stdout)
    assert (document["status"], document["start"], document["violations"]) == ("ok", "estimate", [])
    assert document["cost_per_hour"] == pytest.approx(20 * sum(row["output_mw"] for row in document["dispatch"]))
