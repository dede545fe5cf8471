from typing import Annotated

import numpy as np

from cimems.core import Result, Study


class LossFactors(Study):
    """How the losses change with one more MW or Mvar of load at each bus."""

    def __init__(self, network, *, price: Annotated[float, "Of energy, per MWh."] = 50.0, **options):
        super().__init__(network, **options)
        self.price = price

    def solve(self, scan, ybus, voltage_pu):
        # What all buses inject together is what the network loses.
        loss_mw = self.bus_injections(ybus, voltage_pu).real.sum() * ybus.grid.base_mva
        by_angle, by_magnitude = self.injection_derivatives(ybus, voltage_pu)
        per_p, per_q = self.base_case.sensitivities(by_angle.real.sum(axis=0), by_magnitude.real.sum(axis=0))

        # A load is a negative injection.
        factors = ybus.grid.by_bus(per_mw=-per_p, per_mvar=-per_q, delivered_price=self.price * (1 - per_p))
        worst_first = np.argsort(-factors["per_mw"])
        return Result(
            figures={"loss_mw": loss_mw, "cost_per_hour": self.price * loss_mw},
            tables={"factors": {name: column[worst_first] for name, column in factors.items()}},
        )
