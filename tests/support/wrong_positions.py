"""Scans of a public CIM case in which one position is reported wrongly."""

import numpy as np

from cimems import Scan, cim
from cimems.core import PowerFlow, StateEstimation, WhatIf
from tests.support.shared import case_network

MOVED_SIGMAS = 10


class PositionTrials:
    """Dense: P and Q at every branch end, load, machine and shunt, and each bus's voltage; sigmas of 1 MW and 0.4%.

    Sparse: P and Q at one end of each branch, at 40% of the devices, and a quarter of the voltages.
    """

    def __init__(self, case, metering, rng):
        self.network, self._rng = case_network(case), rng
        self._power_flow = PowerFlow(self.network, distributed_slack="off")
        self._base = self._power_flow.execute()
        terminals = self._base.terminals
        is_live = terminals.bus.isin(self._base.buses.query("observable").index)
        live = [self.network[name] for name in terminals.index[is_live]]
        metered = [t for t in live if not isinstance(t.equipment, cim.Switch | cim.Connector | cim.EquivalentInjection)]
        voltages = list({terminals.bus[t.id]: t.node for t in metered}.values())
        bus_of = terminals.bus.dropna()
        voltages = [self.network[bus_of.get(node.terminals[0].id, node.id)] for node in voltages]
        if metering == "sparse":
            unmetered = {t.equipment: rng.choice(len(t.equipment.terminals)) + 1 for t in metered}
            metered = [
                t
                for t in metered
                if (t.end != unmetered[t.equipment] if len(t.equipment.terminals) > 1 else rng.random() < 0.4)
            ]
            voltages = [node for node in voltages if rng.random() < 0.25]
        self._metered, self._nodes = [t.id for t in metered], [node.id for node in voltages]
        switches, changers = self.network.of_type(cim.Switch), self._base.grid.model.taps.objects
        self._closed = [
            s
            for s in switches
            if isinstance(s, cim.Breaker) and not s.is_open and s.is_in_service and s.terminals[0] in live
        ]
        self._changers = [changer for changer in changers if changer.high_step > changer.low_step]
        self._positions = {s.id: float(s.is_in_service and not s.is_open) for s in switches}
        self._positions |= dict(
            zip((changer.id for changer in changers), self._base.grid.positions.tap_steps, strict=True)
        )
        kinds = (
            ["p"] * len(metered)
            + ["q"] * len(metered)
            + ["v"] * len(voltages)
            + ["status"] * len(switches)
            + ["tap"] * len(changers)
        )
        self._scan = Scan(
            at=[*self._metered, *self._metered, *self._nodes, *self._positions],
            kind=kinds,
            value=np.zeros(len(kinds)),
            sigma=[{"v": 0.004, "p": 1, "q": 1}.get(kind) for kind in kinds],
            unit=["pu" if kind == "v" else "" for kind in kinds],
        )
        self._estimator = StateEstimation(self.network, solver="hachtel-compiled", start="cold")

    def wrong_position(self, fault):
        """Draws devices until one moves a flow by more than ten sigmas."""
        while True:
            if fault == "tap":
                device = self._changers[self._rng.integers(len(self._changers))]
                other = float(
                    np.clip(
                        self._positions[device.id] + self._rng.choice([-4, -2, -1, 1, 2, 4]),
                        device.low_step,
                        device.high_step,
                    )
                )
                changed = self._power_flow.execute(what_if=WhatIf(tap={device.id: other}))
            else:
                device, other = self._closed[self._rng.integers(len(self._closed))], 0.0
                changed = self._power_flow.execute(what_if=WhatIf(open=[device.id]))
            if changed.status == "ok" and self._is_moved(changed):
                break
        truth, reported = (self._base, {device.id: other}) if fault == "reported open" else (changed, {})
        result = self._estimator.execute(self._readings(truth, reported))
        found = [row for row in result.records("corrections") if row["applied"]]
        if len(found) == 1 and device.id in found[0]["group"]:
            return "identified"
        if found:
            return "wrong"
        # A load or machine that is off, and reads zero, agrees with a closed breaker.
        clean = StateEstimation(self.network, bad_data="off", false_alarm=1e-4).execute(
            self._readings(truth, reported, 0)
        )
        return "no trace" if clean.objective < 1 and fault == "reported closed" else "missed"

    def false_correction(self, gross_errors):
        scan = self._readings(self._base, {})
        values, rows = (
            scan.values.copy(),
            self._rng.choice(np.flatnonzero(~np.isnan(scan.sigmas)), gross_errors, replace=False),
        )
        values[rows] += self._rng.choice([-1, 1], len(rows)) * self._rng.uniform(5, 50, len(rows)) * scan.sigmas[rows]
        return self._estimator.execute(scan.with_values(values)).columns("corrections")["applied"].any()

    def _is_moved(self, changed):
        moves = changed.terminals[["p_mw", "q_mvar"]] - self._base.terminals[["p_mw", "q_mvar"]]
        is_sane = changed.buses.v_pu.dropna().between(0.7, 1.3).all()
        return is_sane and moves.loc[self._metered].abs().max().max() > MOVED_SIGMAS

    def _readings(self, truth, reported, noise=1):
        flows = truth.terminals.loc[self._metered]
        by_node = truth.buses[["nodes", "v_pu"]].explode("nodes").set_index("nodes").v_pu
        values = np.nan_to_num(np.r_[flows.p_mw, flows.q_mvar, by_node[self._nodes]])
        values += noise * self._scan.sigmas[: len(values)] * self._rng.standard_normal(len(values))
        return self._scan.with_values(np.r_[values, list((self._positions | reported).values())])
