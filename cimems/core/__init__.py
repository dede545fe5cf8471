"""The Algorithm hierarchy, and the studies built on it."""

from cimems.core.algorithm import Algorithm, EMSAlgorithm, YBusAlgorithm
from cimems.core.common_functions import CommonFunctionAlgorithm
from cimems.core.estimation.estimator import StateEstimation
from cimems.core.estimation.observability.study import ObservabilityAnalysis
from cimems.core.inspection.check import inspect_model
from cimems.core.results.cgmes_solution import write_solution
from cimems.core.results.grid_result import GridResult
from cimems.core.results.grid_state import GridState
from cimems.core.results.result import Result
from cimems.core.ybus import YBus

__all__ = [
    "Algorithm",
    "CommonFunctionAlgorithm",
    "EMSAlgorithm",
    "GridResult",
    "GridState",
    "ObservabilityAnalysis",
    "Result",
    "StateEstimation",
    "YBus",
    "YBusAlgorithm",
    "inspect_model",
    "write_solution",
]
