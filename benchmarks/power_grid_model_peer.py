"""A MATPOWER case and its scan in power-grid-model, with the same branch model, readings and sigmas."""

import numpy as np
import power_grid_model as pgm

VOLTS = 100e3  # one base for all nodes, so that per unit is MATPOWER's


class Peer:
    def __init__(self, truth, scan):
        """`scan` has the layout of `truth.exact_scan()`."""
        self._truth, self._next_id = truth, 0
        count, branch, ohm = len(truth.bus_ids), truth.branch[truth.live], VOLTS**2 / (truth.base_mva * 1e6)
        kinds, fed = scan.kinds, np.flatnonzero(truth.has_device)
        self._rows = [kinds == "v", np.isin(kinds, ("p_inj", "p")), np.isin(kinds, ("q_inj", "q"))]
        shunted = np.flatnonzero(truth.bus[:, 4:6].any(axis=1))
        shunt = truth.bus[shunted, 4:6] * 1e6 / VOLTS**2
        data = {"node": self._table("node", count, u_rated=VOLTS)}
        data["generic_branch"] = self._table(
            "generic_branch", len(branch), from_node=truth.ends[0], to_node=truth.ends[1], from_status=1, to_status=1,
            r1=branch[:, 2] * ohm, x1=branch[:, 3] * ohm, g1=0, b1=branch[:, 4] / ohm,
            k=np.where(branch[:, 8] == 0, 1, branch[:, 8]), theta=np.radians(branch[:, 9]),
        )  # fmt: skip
        data["shunt"] = self._table(
            "shunt", len(shunted), node=shunted, status=1, g1=shunt[:, 0], b1=shunt[:, 1], g0=0, b0=0
        )
        data["sym_load"] = self._table("sym_load", len(fed), node=fed, status=1, type=0)
        data["source"] = self._table("source", 1, node=np.flatnonzero(truth.bus[:, 1] == 3)[0], status=1, u_ref=1)
        data["sym_voltage_sensor"] = self._table(
            "sym_voltage_sensor",
            count,
            measured_object=np.arange(count),
            u_sigma=scan.sigmas[self._rows[0]] * VOLTS,
            u_measured=VOLTS,
        )
        side = pgm.MeasuredTerminalType
        data["sym_power_sensor"] = self._table(
            "sym_power_sensor", len(fed) + 2 * len(branch),
            measured_object=np.r_[fed, np.repeat(data["generic_branch"]["id"], 2)],
            measured_terminal_type=[side.node] * len(fed) + [side.branch_from, side.branch_to] * len(branch),
            p_sigma=scan.sigmas[self._rows[1]] * 1e6, q_sigma=scan.sigmas[self._rows[2]] * 1e6,
            p_measured=0, q_measured=0,
        )  # fmt: skip
        self._ids = {name: table["id"] for name, table in data.items()}
        self.model = pgm.PowerGridModel(data)

    def read(self, scan):
        voltages, powers = (
            pgm.initialize_array("update", name, len(self._ids[name]))
            for name in ("sym_voltage_sensor", "sym_power_sensor")
        )
        voltages["id"], powers["id"] = self._ids["sym_voltage_sensor"], self._ids["sym_power_sensor"]
        voltages["u_measured"] = scan.values[self._rows[0]] * VOLTS
        powers["p_measured"], powers["q_measured"] = (scan.values[rows] * 1e6 for rows in self._rows[1:])
        self.model.update(update_data={"sym_voltage_sensor": voltages, "sym_power_sensor": powers})

    def estimate(self, method, tolerance):
        """The bus voltages, which is the least output that it can give."""
        nodes = self.model.calculate_state_estimation(
            calculation_method=method, error_tolerance=tolerance, max_iterations=100, output_component_types=["node"]
        )["node"]
        return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])

    def _table(self, name, count, **columns):
        table = pgm.initialize_array("input", name, count)
        table["id"], self._next_id = self._next_id + np.arange(count), self._next_id + count
        for column, values in columns.items():
            table[column] = values
        return table
