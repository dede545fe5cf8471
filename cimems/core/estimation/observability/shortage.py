"""Explains why nothing can be estimated."""

from collections import Counter

import numpy as np

from cimems.cim import ScanError
from cimems.core.estimation.equations import Quantity
from cimems.core.estimation.fit import Fit


def too_few_readings(fit: Fit) -> ScanError:
    readings, equations = fit.readings, fit.equations
    usable = readings.offered & ~fit.dropped & ~equations.is_exact
    p, q, _, v, *_ = np.bincount(equations.quantity[usable], minlength=len(Quantity))
    lines = [
        f"{readings.scan.layout.source}: too few readings to estimate any part of the grid. Its "
        f"{np.count_nonzero(equations.topology.bus_is_listed):,} buses have {v:,} usable readings of voltage, "
        f"{p:,} of active power and {q:,} of reactive power."
    ]
    reasons = Counter([*filter(None, readings.exclusions.reasons()), *fit.reasons.values()])
    lines += [f"{count:,} cannot be used: {reason}." for reason, count in reasons.most_common(3)]
    lines.append("Each island needs a voltage, and P and Q readings that reach its buses.")
    lines.append("`cimems observability` says which meters to add; `--restore ssh` fills the gaps from the model.")
    return ScanError("\n".join(lines), "too-few-readings")
