"""Public test networks, which live outside the project."""

import os
from functools import cache
from pathlib import Path

import pytest

import cimems

CASES = Path(os.environ.get("CIMEMS_CASES", Path(__file__).resolve().parents[3] / "shared" / "cases"))

CIM_CASES = [
    "microgrid-assembled",
    "microgrid-be",
    "microgrid-cgmes3",
    "microgrid-t4-node-breaker",
    "nordic44-cgmes3",
    "pst-linear-end2",
    "pst-tabular",
    "realgrid",
    "simbench-hvmv",
    "smallgrid-hvdc",
    "smallgrid-node-breaker",
    "svedala-cgmes3",
]
SWITCHED_CASES = ["microgrid-t4-node-breaker", "nordic44-cgmes3", "smallgrid-node-breaker", "svedala-cgmes3"]
MATPOWER_CASES = [
    "case14", "case_ieee30", "case57", "case118", "case300", "case1354pegase", "case6470rte", "case9241pegase",
]  # fmt: skip


def case_path(relative):
    path = CASES / relative
    if not path.exists():
        pytest.skip(f"{path} is absent; set CIMEMS_CASES to the folder of public cases")
    return path


@cache
def case_network(relative):
    """Loaded once for all tests, so never change it."""
    folder = case_path(relative)
    return cimems.load(folder / "model.m" if (folder / "model.m").exists() else folder / "model.zip")


@cache
def case_scan(relative, name="scan.csv"):
    return cimems.read_scan(case_path(relative) / name)
