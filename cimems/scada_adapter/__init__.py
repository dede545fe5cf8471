"""Readings from outside the model."""

from cimems.scada_adapter.scan_file import read_scan

__all__ = ["read_scan"]
