import subprocess
import sys
from pathlib import Path

import pytest

import cimems
from cimems import cim
from tests.support.cgmes import schema_faults, statements, xml_files

ROOT = Path(cimems.__file__).parents[1]
DATA = ROOT / "cimems" / "cli" / "demo_data"


def test_the_script_makes_the_same_files_again(tmp_path):
    pytest.importorskip("pypower")
    subprocess.run([sys.executable, "-m", "scripts.demo", tmp_path], cwd=ROOT, check=True)
    assert (tmp_path / "scan.csv").read_text() == (DATA / "scan.csv").read_text()
    made, kept = xml_files(tmp_path / "grid.zip"), xml_files(DATA / "grid.zip")
    cure = "The writer's output has changed. Run: python -m scripts.demo"
    assert made.keys() == kept.keys(), cure
    assert all(statements(made[name]) == statements(kept[name]) for name in kept), cure


def test_the_grid_is_valid_cgmes():
    assert schema_faults(DATA / "grid.zip") == {}


def test_the_sv_is_the_load_flow_that_powsybl_finds():
    powsybl = pytest.importorskip("pypowsybl")
    peer = powsybl.network.load(str(DATA / "grid.zip"))
    powsybl.loadflow.run_ac(peer, powsybl.loadflow.Parameters(distributed_slack=False, use_reactive_limits=False))
    solved = peer.get_busbar_sections()
    network = cimems.load(DATA / "grid.zip")
    for busbar in network.of_type(cim.BusbarSection):
        (stored,) = busbar.terminals[0].topological_node.sv_voltages
        assert stored.v_kv == pytest.approx(solved.v[busbar.id], abs=1e-3)
        angle_deg = solved.angle[busbar.id] - solved.angle["alder-132-busbar"]
        assert stored.angle_deg == pytest.approx(angle_deg, abs=1e-3)
