"""Readings from outside the model: scan files, and SCADA databases by way of a point map."""

from typing import TYPE_CHECKING, Any

from cimems.scada_adapter.errors import DatabaseError, DatabaseUnavailableError
from cimems.scada_adapter.feed import Readings, ScadaFeed
from cimems.scada_adapter.point_map import PointMap, read_point_map
from cimems.scada_adapter.scan_file import read_scan
from cimems.scada_adapter.scan_source import ScanFileSource
from cimems.scada_adapter.source import ScadaSource, Snapshot

if TYPE_CHECKING:
    from cimems.scada_adapter.sql.source import SqlSource

__all__ = [
    "DatabaseError",
    "DatabaseUnavailableError",
    "PointMap",
    "Readings",
    "ScadaFeed",
    "ScadaSource",
    "ScanFileSource",
    "Snapshot",
    "SqlSource",
    "read_point_map",
    "read_scan",
]


def __getattr__(name: str) -> Any:
    # Reading a scan file should not wait for SQLAlchemy.
    if name != "SqlSource":
        raise AttributeError(f"module 'cimems.scada_adapter' has no attribute {name!r}")
    from cimems.scada_adapter.sql.source import SqlSource

    return SqlSource
