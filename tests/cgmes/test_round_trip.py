"""A model that was read from CGMES is written back whole."""

import pytest

import cimems
from tests.support.cgmes import objects_of, statements, xml_files
from tests.support.shared import CIM_CASES, case_network, case_path

# benchmarks/cgmes_export.py makes the same checks on every case.
CASES = [case for case in CIM_CASES if case not in ("realgrid", "smallgrid-node-breaker")]


@pytest.mark.parametrize("case", CASES)
def test_every_statement_and_object_comes_back(case, tmp_path):
    network = case_network(f"cim/{case}")
    assert cimems.write_cgmes(network, tmp_path / "out.zip") == []
    read, written = xml_files(case_path(f"cim/{case}/model.zip")), xml_files(tmp_path / "out.zip")
    assert written.keys() == read.keys()
    for name in read:
        assert statements(written[name]) == statements(read[name]), name
    assert objects_of(cimems.load(tmp_path / "out.zip")) == objects_of(network)
