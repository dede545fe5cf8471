"""Short-circuit currents for an engineer: the busbars that they overstress, and the extreme buses."""

import numpy as np

from cimems.cli.report import ROWS_SHOWN, Report, counted
from cimems.core import Result

_ALL_BUSES_UP_TO = 30
_HEADERS = {
    "name": "bus",
    "nominal_kv": "kV",
    "sk3_mva": "MVA",
    "ik3_ka": "3-phase kA",
    "ip3_ka": "peak kA",
    "ik2_ka": "line-line kA",
    "ik1_ka": "line-earth kA",
}


def print_short_circuit(report: Report, result: Result) -> None:
    buses, is_max = result.columns("buses"), result.case == "max"
    known, to_earth = np.flatnonzero(~np.isnan(buses["ik3_ka"])), int((~np.isnan(buses["ik1_ka"])).sum())
    report.line(
        f"  {'Maximum' if is_max else 'Minimum'} currents to IEC 60909 at {len(known):,} of "
        f"{counted(int(buses['energized'].sum()), 'energised bus', 'energised buses')}; line-to-earth at {to_earth:,}."
    )
    if len(beyond := np.flatnonzero(buses["peak_percent"] > 100)):
        report.heading(f"Busbars beyond their peak rating: {len(beyond):,}")
        worst = result.records("buses", beyond[np.argsort(-buses["peak_percent"][beyond])][:ROWS_SHOWN])
        rows = [[row["name"], row["peak_limit_ka"], row["peak_percent"]] for row in worst]
        report.table(["bus", "rating kA", "% of rating"], rows, len(beyond))
    report.heading(f"Fault currents, {'highest' if is_max else 'lowest'} first")
    order = known[np.argsort(buses["ik3_ka"][known] * (-1 if is_max else 1), kind="stable")]
    shown = result.records("buses", order if len(order) <= _ALL_BUSES_UP_TO else order[:ROWS_SHOWN])
    report.table(list(_HEADERS.values()), [[row[name] for name in _HEADERS] for row in shown], len(known))
