"""From node-breaker objects to a per-unit bus-branch model."""

from cimems.topology.bus_branch import BusBranchModel
from cimems.topology.processor import TopologicalProcessor

__all__ = ["BusBranchModel", "TopologicalProcessor"]
