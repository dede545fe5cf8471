"""One scan, estimated at one set of positions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cimems.cim import Diagnostic
from cimems.cim.scan_vocabulary import PSEUDO, SUSPECT
from cimems.core.estimation.bad_data.cleaning import Cleaning
from cimems.core.estimation.bad_data.prefilter import Prefilter
from cimems.core.estimation.bad_data.strategy import BadData
from cimems.core.estimation.expectations import Expectations
from cimems.core.estimation.fit import Fit, Solution
from cimems.core.estimation.forecast import INNOVATION_LIMIT
from cimems.core.estimation.linear import SingularError
from cimems.core.estimation.observability.analysis import Observability
from cimems.core.estimation.quarantine import converge_around
from cimems.topology.arrays import take


@dataclass(eq=False)
class Attempt:
    fit: Fit
    innovation: np.ndarray | None  # for each row of the scan
    cleaning: Cleaning | None = None
    solution: Solution | None = None
    is_measured: np.ndarray | None = None  # where there are pseudo-measurements: the buses that need none

    @property
    def seen(self) -> Observability:
        return self.solution.seen if self.solution else self.fit.observability()

    @property
    def surprising(self) -> np.ndarray | None:
        """For each equation."""
        return None if self.innovation is None else self._by_equation(abs(self.innovation) > INNOVATION_LIMIT)

    def run(self, strategy: BadData | None, false_alarm: float, expectations: Expectations) -> Attempt:
        fit = self.fit
        if strategy is not None:
            distrusted = self._by_equation((fit.readings.quality == SUSPECT) | (fit.readings.quality == PSEUDO))
            surprising = self.surprising
            self.cleaning = Cleaning(
                fit, strategy, false_alarm, distrusted if surprising is None else distrusted | surprising
            )
            if strategy.prefilter:
                self.cleaning.hold_back(fit.workbench.kept_for_grid(Prefilter))
        self.is_measured = expectations.restore(fit)
        if self.cleaning is None:
            self.solution = fit.converge() or converge_around(fit)
            return self
        try:
            self.solution = self.cleaning.run()
        except SingularError:
            message = "The readings could not be tested for gross errors: sigmas or impedances differ too widely."
            fit.readings.diagnostics.append(Diagnostic("error", "untested", message))
            self.cleaning.residuals, self.solution = None, fit.converge()
        return self

    def _by_equation(self, by_meter: np.ndarray) -> np.ndarray:
        meter = self.fit.equations.meter
        return take(by_meter, np.where(meter < len(by_meter), meter, -1), False)
