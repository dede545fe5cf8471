from functools import cache

import numpy as np
import openpyxl
import pytest

import cimems
from cimems.core import ContingencyAnalysis, WhatIf
from tests.support.commands import run_command, strict_json
from tests.support.outages import assert_equals_solving_each
from tests.support.shared import case_network, case_path
from tests.support.studies import DEMO_GRID, DEMO_SCAN, codes, demo_network, give_unit, pypower_case, ring


@cache
def n_minus_1(case):
    return ContingencyAnalysis(case_network(case)).execute()


@pytest.mark.parametrize(("case", "every_nth"), [("matpower/case118", 1), ("matpower/case1354pegase", 25)])
def test_n_minus_1_equals_solving_each_outage(case, every_nth):
    assert n_minus_1(case).outcomes["screened"] > 50
    assert_equals_solving_each(case_network(case), n_minus_1(case), slice(None, None, every_nth))


def test_the_screen_clears_no_outage_that_has_a_violation():
    network, table = case_network("matpower/case1354pegase"), n_minus_1("matpower/case1354pegase").contingencies
    cleared = table.index[table.outcome == "screened"].tolist()
    assert ContingencyAnalysis(network, outage=cleared).execute().outcomes["secure"] == len(cleared)


def test_voltage_violations_equal_pypower():
    api, case = pytest.importorskip("pypower.api"), pypower_case(case_path("matpower/case118/model.m"))
    violations = n_minus_1("matpower/case118").violations
    for name, found in list(violations[violations.contingency.str.startswith("branch")].groupby("contingency"))[:5]:
        case["branch"][:, 10] = np.arange(1, len(case["branch"]) + 1) != int(name.removeprefix("branch-"))
        bus = api.runpf(case, api.ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"]
        beyond = bus[(bus[:, 7] > bus[:, 11]) | (bus[:, 7] < bus[:, 12])]
        expected = {f"bus-{row[0]:.0f}": row[7] * row[9] for row in beyond}
        assert dict(zip(found["at"], found.value, strict=True)) == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"reactive_limits": True}])
def test_also_with_breakers_busbars_and_three_windings(options):
    network = demo_network()
    breakers = [switch.id for switch in network.of_type(cimems.cim.Breaker) if not switch.is_open][:8]
    every = ["branches", "generators", "shunts", "busbars"]
    assert_equals_solving_each(
        network, ContingencyAnalysis(network, every=every, outage=breakers, **options).execute(), **options
    )


def with_spurs():
    builder = ring(limit_a=650)
    for name in ("town", "plant"):
        builder.line(f"to-{name}", "b", builder.node(name, 110), r_ohm=1, x_ohm=4)
    builder.load("town-load", "town", p_mw=25)
    builder.load("plant-load", "plant", p_mw=12)
    builder.generator("plant-gen", "plant", output_mw=8, target_kv=111)
    give_unit(builder, "plant-gen", max_p_mw=10)
    builder.line("spare", "a", "c", r_ohm=1, x_ohm=4).in_service = False
    return builder.network


def test_lost_load_and_islands_are_reported_and_the_worst_comes_first():
    result = ContingencyAnalysis(with_spurs()).execute()
    table = result.contingencies
    assert table.loc["to-town", ["outcome", "lost_load_mw", "dead_buses"]].tolist() == ["lost-load", 25, 1]
    plant = table.loc["to-plant", ["outcome", "new_islands", "islanded_load_mw", "slack_excess_mw"]]
    assert plant.tolist() == ["islanding", 1, 12, pytest.approx(2)]
    assert (table.lost_generation_mw["gen-c"], "spare" in table.index) == (80, False)
    assert table.index[0] == result.violations.contingency[0]
    assert table.worst_excess_percent.is_monotonic_decreasing
    assert table.worst_excess_percent.iloc[0] == pytest.approx(result.violations.percent[0] - 100)


def test_a_collapse_and_a_blackout_are_told_apart():
    lists = {"collapse": ["ab", "gen-c"], "blackout": ["gen-a", "gen-c"]}
    result = ContingencyAnalysis(ring(load_mw=(200, 90, 40)).network, contingencies=lists).execute()
    assert result.contingencies.outcome.to_dict() == {"collapse": "no-solution", "blackout": "lost-load"}
    assert result.contingencies.lost_load_mw["blackout"] == 330
    assert {"no-solution", "no-flow-limits"} <= codes(result)


def test_a_lost_slack_is_replaced_even_if_it_was_chosen():
    result = ContingencyAnalysis(ring().network, slack="gen-c", outage="gen-c").execute()
    assert result.contingencies.outcome["gen-c"] == "secure"


def test_a_standing_violation_is_repeated_only_if_it_grows():
    network, heavy = with_spurs(), WhatIf(scale_load=1.6)
    result = ContingencyAnalysis(network).execute(what_if=heavy)
    old = result.violations[~result.violations.new]
    assert len(result.base_violations) > 0 < len(old)
    assert (abs(old.value - old.base_value) > 0.01 * old.limit).all()
    assert ContingencyAnalysis(network, worsened_by=1000).execute(what_if=heavy).violations.new.all()


def test_threads_change_nothing_and_progress_is_told():
    one, many = (ContingencyAnalysis(case_network("matpower/case_ieee30"), workers=count) for count in (1, 4))
    calls = []
    many.progress = lambda *call: calls.append(call)
    assert one.execute().to_dict() == many.execute().to_dict()
    assert calls == [(32, 47), (47, 47)]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_list_groups_rows_by_contingency(tmp_path, suffix):
    rows = [["Contingency", "Equipment"], ["both", "ab"], ["", "to-town"], ["both", "cd"], ["idle", "spare"]]
    path, book = tmp_path / f"list.{suffix}", openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path) if suffix == "xlsx" else path.write_text("\r\n".join(map(";".join, rows)), encoding="utf-8-sig")
    table = ContingencyAnalysis(with_spurs(), contingencies=path).execute().contingencies
    assert table.equipment.to_dict() == {"both": ["ab", "cd"], "to-town": ["to-town"], "idle": ["spare"]}
    assert (table.new_islands["both"], table.outcome["idle"]) == (1, "already-out")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("equipment\nab\nto-twon\n", r"line 3.*Did you mean 'to-town'"),
        ("equipment\na\n", "line 2.*cannot go out of service"),
        ("contingency,equipment\nx,\n", "line 2.*empty"),
        ("equipment\n", "holds no contingency"),
        ("line\nab\n", "equipment"),
    ],
)
def test_a_bad_list_names_the_place(tmp_path, text, words):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(cimems.CimemsError, match=words):
        ContingencyAnalysis(with_spurs(), contingencies=tmp_path / "list.csv")


def test_a_cim_list():
    network, path = case_network("cim/nordic44-cgmes3"), case_path("exports/nordic44-contingencies/N44-NC-HV_CO.xml")
    result = ContingencyAnalysis(network, contingencies=path).execute()
    (row,) = result.records("contingencies")
    assert (row["name"], row["equipment"]) == ("OC 300KRISTIAN-ARENDAL", [network["300KRISTIAN-ARENDAL"].id])
    assert_equals_solving_each(network, result)


def test_the_command_starts_from_the_estimate(tmp_path):
    arguments = "study", "contingency", DEMO_GRID, "--scan", DEMO_SCAN
    document = strict_json(run_command(*arguments, "--json", "--out", tmp_path).stdout)
    assert (document["start"], document["contingencies"][0]["name"]) == ("estimate", "Alder-Birch")
    assert (tmp_path / "violations.csv").read_text().count("\n") == len(document["violations"]) + 1
    assert "current at Alder-Fir" in run_command(*arguments).stdout
