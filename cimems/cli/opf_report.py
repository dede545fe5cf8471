"""An optimal power flow for an operator: its cost, what to move, and what holds it back."""

import numpy as np

from cimems.cli.grid_report import print_violations
from cimems.cli.report import ROWS_SHOWN, Report, counted, shown
from cimems.core import Result


def print_optimum(report: Report, result: Result) -> None:
    buses, dispatch = result.columns("buses"), result.columns("dispatch")
    report.line(f"  The cheapest {result.method.upper()} dispatch costs {result.cost_per_hour:,.2f} per hour.")
    price = buses["price_per_mwh"]
    lowest, highest = np.nanargmin(price), np.nanargmax(price)
    if price[highest] - price[lowest] < 1e-4:
        report.line(f"  Power costs {shown(float(price[lowest]))} per MWh at every bus.")
    else:
        span = " to ".join(f"{shown(float(price[row]))} at {buses['name'][row]}" for row in (lowest, highest))
        report.line(f"  Prices per MWh run from {span}.")
    if np.isfinite(result.loss_mw):
        report.line(f"  Losses are {shown(float(result.loss_mw))} MW.")

    report.heading(f"Dispatch of {counted(len(dispatch['id']), 'source')}, largest change first")
    order = np.argsort(-abs(dispatch["change_mw"]), kind="stable")
    names = ("name", "output_mw", "change_mw", "output_mvar", "cost_per_hour", "price_per_mwh")
    rows = [[_rounded(row[name]) for name in names] for row in result.records("dispatch", order[:ROWS_SHOWN])]
    report.table(["source", "MW", "change", "Mvar", "cost per hour", "price"], rows, len(order))

    count = len(result.columns("binding")["at"])
    report.heading(f"Binding limits: {count or 'none'}")
    if count:
        rows = [
            [row["name"], row["kind"].replace("_", " "), row["limit"], row["unit"], row["shadow_price"]]
            for row in result.records("binding", slice(ROWS_SHOWN))
        ]
        report.table(["where", "what", "limit", "unit", "saving per hour and unit"], rows, count)
    if len(result.columns("violations")["at"]):
        print_violations(report, result)


def _rounded(cell: object) -> object:
    """A solver leaves an idle machine a few watts."""
    return round(cell, 3) + 0.0 if isinstance(cell, float) else cell
