"""The plain remove-and-sweep method, after Saisse (COPPE/UFRJ, 2016), for one theft in one scan."""

import numpy as np
from scipy.special import ndtri

from cimems import Scan
from cimems.core import StateEstimation
from tests.support.feeders import Feeder

FALSE_ALARM = 0.01


def remove_and_sweep(feeder: Feeder, scan: Scan) -> str | None:
    """The bus whose P and Q spoil the tests; failing that, the line at that bus where an unmetered bus fits best."""
    estimator = StateEstimation(feeder.network, bad_data="off", false_alarm=FALSE_ALARM)
    residuals, passes = _tested(estimator, scan)
    if passes:
        return None
    is_customer = np.isin(scan.kinds, ("p_inj", "q_inj")) & (scan.at != "bus-1")
    worst = scan.at[(residuals * is_customer).argmax()]
    if _tested(estimator, scan.with_values(np.where(is_customer & (scan.at == worst), np.nan, scan.values)))[1]:
        return worst
    bus = int(worst.removeprefix("bus-"))
    lines = [bus - 1, *(np.flatnonzero(feeder.parent == bus) + 1).tolist()]
    return f"branch-{min(lines, key=lambda line: _least_objective(feeder, scan, line))}"


def _tested(estimator: StateEstimation, scan: Scan) -> tuple[np.ndarray, bool]:
    result = estimator.execute(scan)
    residuals = np.nan_to_num(abs(result.columns("measurements")["normalized_residual"]))
    limit = -ndtri(FALSE_ALARM / len(scan) / 2)
    return residuals, result.objective < result.chi2_threshold and residuals.max() < limit


def _least_objective(feeder: Feeder, scan: Scan, line: int) -> float:
    """Over every 5% of the line. J is a parabola in the position, so three estimates stand for all nineteen."""
    probes, objectives = (0.1, 0.5, 0.9), []
    # The flow meter at the head of the line stays with the part before the new bus.
    at = np.where(scan.at == f"branch-{line}", f"branch-{len(feeder.parent) + 1}", scan.at)
    ends, units = [end or None for end in scan.layout.ends], scan.layout.units
    moved = Scan(at=at, kind=scan.kinds, end=ends, unit=units, value=scan.values, sigma=scan.sigmas)
    for position in probes:
        network = feeder.with_idle_bus(line, position).network
        objectives.append(StateEstimation(network, bad_data="off").execute(moved).objective)
    if not np.isfinite(objectives).all():
        return np.inf
    return np.polyval(np.polyfit(probes, objectives, 2), np.arange(1, 20) / 20).min()
