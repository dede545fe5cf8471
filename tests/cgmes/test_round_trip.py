"""A model that was read from CGMES is written back whole."""

import pytest

import cimems
from tests.support.cgmes import objects_of, powsybl_counts, statements, xml_files
from tests.support.shared import CIM_CASES, case_network, case_path

# benchmarks/cgmes_export.py makes the same checks on every case.
CASES = [case for case in CIM_CASES if case not in ("realgrid", "simbench-hvmv", "smallgrid-node-breaker")]


@pytest.mark.parametrize("case", CASES)
def test_every_statement_and_object_comes_back(case, tmp_path):
    network = case_network(f"cim/{case}")
    assert cimems.write_cgmes(network, tmp_path / "out.zip") == []
    read, written = xml_files(case_path(f"cim/{case}/model.zip")), xml_files(tmp_path / "out.zip")
    assert written.keys() == read.keys()
    for name in read:
        assert statements(written[name]) == statements(read[name]), name
    assert objects_of(cimems.load(tmp_path / "out.zip")) == objects_of(network)


@pytest.mark.parametrize("export", ["fullgrid-cgmes2", "fullgrid-cgmes3", "powerfactory-switches"])
def test_exports_of_other_tools(export, tmp_path):
    network = cimems.load(case_path(f"exports/{export}"))
    cimems.write_cgmes(network, tmp_path / "out.zip")
    assert objects_of(cimems.load(tmp_path / "out.zip")) == objects_of(network)


@pytest.mark.parametrize("export", ["microgrid-difference", "minigrid-difference"])
def test_a_base_and_its_difference_become_one_full_model(export, tmp_path):
    files = [file for file in case_path(f"exports/{export}").iterdir() if "Complete" not in file.name]
    network = cimems.load(*files)
    cimems.write_cgmes(network, tmp_path / "out.zip")
    assert objects_of(cimems.load(tmp_path / "out.zip")) == objects_of(network)
    assert {root[0].tag.rpartition("}")[2] for root in xml_files(tmp_path / "out.zip").values()} == {"FullModel"}


@pytest.mark.parametrize("case", ["microgrid-assembled", "microgrid-cgmes3", "nordic44-cgmes3", "pst-tabular"])
def test_powsybl_counts_the_same_elements(case, tmp_path):
    powsybl = pytest.importorskip("pypowsybl")
    cimems.write_cgmes(case_network(f"cim/{case}"), tmp_path / "out.zip")
    read, written = (powsybl.network.load(path) for path in (case_path(f"cim/{case}/model.zip"), tmp_path / "out.zip"))
    assert powsybl_counts(written) == powsybl_counts(read)
