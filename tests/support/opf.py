"""Small networks with costs, and PYPOWER's optimal power flow of a MATPOWER case."""

import warnings
from importlib.util import find_spec

import numpy as np
import pytest

from cimems import NetworkBuilder, cim
from cimems.cim.matpower.parser import parse_case
from cimems.core import OptimalPowerFlow

_NEEDS_CASADI = pytest.mark.skipif(find_spec("casadi") is None, reason="the extra opf is not installed")
METHODS = ["dc", pytest.param("ac", marks=_NEEDS_CASADI)]
CIM_HEAD = (
    '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
    'xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#">'
)
# PYPOWER's AC solver needs a rating on some branch. Its own cases use this for none.
_NO_RATING_MVA = 9900


def pypower_optimum(path, method):
    from pypower.api import ppoption, rundcopf, runopf

    case = parse_case(path)
    tables = {name: case.tables[name].copy() for name in ("bus", "gen", "branch", "gencost")}
    tables["gen"] = np.pad(tables["gen"], [(0, 0), (0, max(21 - tables["gen"].shape[1], 0))])
    if not tables["branch"][:, 5].any():
        tables["branch"][:, 5] = _NO_RATING_MVA
    options = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {"ac": runopf, "dc": rundcopf}[method]({"version": "2", "baseMVA": case.base_mva, **tables}, options)


def optimum(network, method, **options):
    if method == "ac":
        pytest.importorskip("casadi")
    return OptimalPowerFlow(network, method=method, **options).execute()


def triangle(limit_mw=None, limit_a=None, breaker_a=None):
    """Three equal lines. `cheap` at a costs 10 and `dear` at b 30, for 150 MW at c. The limits are from a to c."""
    builder = NetworkBuilder()
    for name in ("a", "b", "c", "x"):
        builder.node(name, 110)
    for name, node, price, output_mw in (("cheap", "a", 10, 110), ("dear", "b", 30, 40)):
        machine = builder.generator(name, node, output_mw=output_mw, target_kv=112, reference=node == "a")
        machine.min_q_mvar, machine.max_q_mvar = -100, 100
        unit = cim.GeneratingUnit(id=f"{name}-unit", min_p_mw=0, max_p_mw=200, cost_per_mwh=price)
        machine.generating_unit = builder.network.add(unit)
    builder.load("town", "c", p_mw=150, q_mvar=30)
    builder.line("ab", "a", "b", r_ohm=1, x_ohm=10)
    builder.line("bc", "b", "c", r_ohm=1, x_ohm=10)
    breaker, line = builder.breaker("bay", "a", "x"), builder.line("ac", "x", "c", r_ohm=1, x_ohm=10, limit_a=limit_a)
    if limit_mw:
        builder.limit(line, cim.ActivePowerLimit(id="limit", value=limit_mw))
    if breaker_a:
        builder.limit(breaker, cim.CurrentLimit(id="limit", value=breaker_a))
    return builder


def write_case(folder, costs, rate_mva=0, angles="-360 360", shift_deg=0, capability="0 0 0 0 0 0", third=""):
    """A MATPOWER triangle. The limits and the shift are those of branch 2, and the capability is generator 1's."""
    path = folder / "case.m"
    path.write_text(f"""function mpc = triangle
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 2 0 0 0 0 1 1 0 110 1 1.1 0.9; 3 1 150 50 2 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 100 0 100 -100 1 100 1 250 10 {capability}; 2 50 0 100 -100 1 100 1 250 10 0 0 0 0 0 0; {third}];
mpc.branch = [
    1 2 0.01 0.1 0.02 0 0 0 0 0 1 -360 360;
    1 3 0.01 0.1 0.02 {rate_mva} 0 0 {0.98 if shift_deg else 0} {shift_deg} 1 {angles};
    2 3 0.01 0.1 0.02 0 0 0 0 0 1 0 0;
];
mpc.gencost = [{costs}];
""")
    return path
