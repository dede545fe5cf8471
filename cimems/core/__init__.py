"""The Algorithm hierarchy, and the studies built on it."""

from cimems.core.algorithm import Algorithm, EMSAlgorithm, YBusAlgorithm
from cimems.core.common_functions import CommonFunctionAlgorithm
from cimems.core.estimation.estimator import StateEstimation
from cimems.core.estimation.model_errors.parameters import ParameterEstimation
from cimems.core.estimation.observability.study import ObservabilityAnalysis
from cimems.core.inspection.check import inspect_model
from cimems.core.losses.study import NonTechnicalLosses
from cimems.core.results.cgmes_solution import write_solution
from cimems.core.results.grid_result import GridResult
from cimems.core.results.grid_state import GridState
from cimems.core.results.result import Result
from cimems.core.simulation.simulation import Simulation, simulate
from cimems.core.studies.contingency.study import ContingencyAnalysis
from cimems.core.studies.devices import Devices
from cimems.core.studies.operating_point import OperatingPoint
from cimems.core.studies.opf.study import OptimalPowerFlow
from cimems.core.studies.power_flow.result import PowerFlowResult
from cimems.core.studies.power_flow.settings import PowerFlowSettings
from cimems.core.studies.power_flow.solution import PowerFlowSolution
from cimems.core.studies.power_flow.solver import PowerFlowSolver
from cimems.core.studies.power_flow.study import PowerFlow
from cimems.core.studies.registry import StudyKind, find_study, registered_studies
from cimems.core.studies.short_circuit.study import ShortCircuit
from cimems.core.studies.study import Study
from cimems.core.studies.what_if import WhatIf
from cimems.core.typed_options import Option, checked_options
from cimems.core.workers.for_studies import Workers
from cimems.core.ybus import YBus

__all__ = [
    "Algorithm",
    "CommonFunctionAlgorithm",
    "ContingencyAnalysis",
    "Devices",
    "EMSAlgorithm",
    "GridResult",
    "GridState",
    "NonTechnicalLosses",
    "ObservabilityAnalysis",
    "OperatingPoint",
    "OptimalPowerFlow",
    "Option",
    "ParameterEstimation",
    "PowerFlow",
    "PowerFlowResult",
    "PowerFlowSettings",
    "PowerFlowSolution",
    "PowerFlowSolver",
    "Result",
    "ShortCircuit",
    "Simulation",
    "StateEstimation",
    "Study",
    "StudyKind",
    "WhatIf",
    "Workers",
    "YBus",
    "YBusAlgorithm",
    "checked_options",
    "find_study",
    "inspect_model",
    "registered_studies",
    "simulate",
    "write_solution",
]
