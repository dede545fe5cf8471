"""PYPOWER's optimal power flow of a MATPOWER case."""

import warnings

import numpy as np

from cimems.cim.matpower.parser import parse_case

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
