"""Opens the source and the point map that a job names."""

from __future__ import annotations

import importlib
import importlib.util
import inspect
import sys
from typing import Any

from cimems.cim import OptionError
from cimems.scada_adapter import PointMap, ScadaSource, ScanFileSource, read_point_map
from cimems.scada_adapter.secrets import expand, redact
from cimems.scada_adapter.sql.settings import TableSettings
from cimems.scada_adapter.sql.source import SqlSource
from cimems.service.job import Job


def open_source(job: Job) -> ScadaSource:
    scada = job.scada
    if scada.url is not None:
        settings = scada.model_dump(include=set(TableSettings.model_fields), by_alias=True)
        url = expand(scada.url, f"{job.path}: [scada] url")
        return SqlSource(url, timeout_s=scada.timeout.total_seconds(), folder=job.path.parent, **settings)
    source = ScanFileSource(job.resolve(scada.file)) if scada.file is not None else _own_source(job)
    if scada.quality is not None:
        source.quality = scada.quality
    return source


def point_map_of(job: Job, source: ScadaSource) -> PointMap:
    if job.scada.points is None and isinstance(source, ScanFileSource):
        return source.point_map()
    path = job.resolve(job.scada.points or job.scada.file or "")
    if not path.exists():
        raise OptionError(f"{path}: no such file. `cimems points {job.path} --draft` writes one.", "no-such-file")
    return read_point_map(path)


def _own_source(job: Job) -> ScadaSource:
    place = f"{job.path}: [scada] source"
    module_name, _, class_name = (job.scada.source or "").rpartition(":")
    try:
        kind = getattr(_module(job, module_name), class_name)
    except (ImportError, OSError, AttributeError, SyntaxError, ValueError, TypeError) as error:
        message = f'{place} cannot be loaded ({error}). Write it as "module:Class" or "file.py:Class".'
        raise OptionError(redact(message), "bad-source") from None
    if not (isinstance(kind, type) and issubclass(kind, ScadaSource)) or inspect.isabstract(kind):
        raise OptionError(f"{place} must be a subclass of ScadaSource that implements `snapshot`.", "bad-source")
    options = {
        name: expand(value, f"{job.path}: [scada] options.{name}") if isinstance(value, str) else value
        for name, value in job.scada.options.items()
    }
    try:
        inspect.signature(kind).bind(**options)
    except TypeError as error:
        raise OptionError(f"{place}: {class_name} {error}. Correct `options`.", "bad-source") from None
    try:
        return kind(**options)
    except Exception as error:  # its message may quote a password
        raise OptionError(redact(f"{place}: {class_name} could not start ({error!r})."), "bad-source") from None


def _module(job: Job, name: str) -> Any:
    if not name.endswith(".py"):
        return importlib.import_module(name)
    path = job.resolve(name)
    spec = importlib.util.spec_from_file_location(f"cimems_source_{path.stem}", path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
