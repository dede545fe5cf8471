"""The Algorithm hierarchy, and the studies built on it."""

from cimems.core.results.result import Result

__all__ = ["Result"]
