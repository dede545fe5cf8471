"""The machinery under every CIM class: declared fields, links that work both ways, and change tracking."""

from __future__ import annotations

import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, dataclass_transform

from cimems.cim.errors import ModelError

if TYPE_CHECKING:
    from cimems.cim.network import Network
    from cimems.cim.provenance import Origin

CLASSES: dict[str, type[IdentifiedObject]] = {}
_NOT_IN_XML_NAMES = re.compile(r"[^-.0-9A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u037d\u037f-\u1fff\u3001-\ud7ff]")


@dataclass(frozen=True)
class Field:
    """How a Python attribute maps to CIM properties. The first of `cim_names` is the CGMES 3.0 spelling."""

    role: str  # "attribute", "link" or "backlink"
    cim_names: tuple[str, ...] = ()
    default: Any = None
    enum: str | None = None
    inverse: str | None = None
    name: str = ""
    type_name: str = ""


def attribute(*cim_names: str, default: Any, enum: str | None = None) -> Any:
    """A number, flag or text. A CIM enumeration is held as its literal, such as "voltage"."""
    return Field("attribute", cim_names, default, enum)


def link(*cim_names: str, default: None, inverse: str | None = None) -> Any:
    """A reference to one object, which lists its referrers in the backlink named `inverse`."""
    return Field("link", cim_names, default, inverse=inverse)


def backlink() -> Any:
    """The objects that link here. Read-only: set the link on the other side."""
    return Field("backlink", default=())


def normalize_id(text: str) -> str:
    """The mRID without a leading `#`, `_` or `urn:uuid:`."""
    return text.strip().removeprefix("#").removeprefix("urn:uuid:").removeprefix("_")


def xml_id(text: str) -> str:
    """An id as it stands in a file. A character that XML names cannot hold is spelt out: ' ' as '_x0020_'."""
    return _NOT_IN_XML_NAMES.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(attribute, link))
class _Declared:
    """Collects declared fields. Defaults stay on the class, so an object stores only what was set."""

    fields: ClassVar[dict[str, Field]] = {}

    def __init_subclass__(cls) -> None:
        cls.fields = dict(cls.fields)
        for name, annotation in cls.__annotations__.items():
            declared = cls.__dict__.get(name)
            if isinstance(declared, Field):
                type_name = getattr(annotation, "__name__", str(annotation)).split(" |")[0]
                cls.fields[name] = replace(declared, name=name, type_name=type_name)
                setattr(cls, name, declared.default)
        if cls.__module__.startswith("cimems.cim.classes"):
            CLASSES[cls.__name__] = cls  # type: ignore[assignment]

    def __init__(self, **values: Any) -> None:
        self.__dict__["id"] = normalize_id(values.pop("id", "")) or str(uuid.uuid4())
        for name, value in values.items():
            setattr(self, name, value)


class IdentifiedObject(_Declared):
    """Any CIM object. Fields are keyword arguments; a missing `id` becomes a new UUID."""

    id: str = ""
    name: str | None = attribute("IdentifiedObject.name", default=None)
    description: str | None = attribute("IdentifiedObject.description", default=None)
    mrid: str | None = attribute("IdentifiedObject.mRID", default=None)

    _network: ClassVar[Network | None] = None
    _origins: ClassVar[Sequence[Origin]] = ()
    _line: ClassVar[int | None] = None
    _edited: ClassVar[frozenset[str]] = (
        frozenset()
    )  # fields set since it was read, so a writer knows which files changed

    if not TYPE_CHECKING:  # hidden from type checkers, which would otherwise accept any attribute name

        def __setattr__(self, name: str, value: Any) -> None:
            self._assign(name, value)

    def _assign(self, name: str, value: Any) -> None:
        declared = self.fields.get(name)
        if declared is None or declared.role == "backlink":
            settable = ", ".join(field.name for field in self.fields.values() if field.role != "backlink")
            raise AttributeError(f"{type(self).__name__} has no settable attribute {name!r}. It has: {settable}")
        if declared.role == "link":
            self._relink(declared, value)
        self.__dict__[name] = value
        if self._origins:
            self.__dict__["_edited"] = self._edited | {name}
        if self._network is not None:
            self._network.mark_changed()

    def _relink(self, declared: Field, target: IdentifiedObject | None) -> None:
        if target is not None and not isinstance(target, CLASSES[declared.type_name]):
            raise ModelError(f"{self.label}: {declared.name} must be a {declared.type_name}, not {target!r}.")
        if declared.inverse is None:
            return
        previous = self.__dict__.get(declared.name)
        if previous is not None:
            previous.__dict__[declared.inverse].remove(self)
        if target is not None:
            target.__dict__.setdefault(declared.inverse, []).append(self)

    @property
    def cim_class(self) -> str:
        """The CIM class name, also for classes that cimems does not model."""
        return type(self).__name__

    @property
    def extra(self) -> dict[str, Any]:
        """Properties that cimems does not model, by `{namespace}Class.property`. A repeated one is a list."""
        return {key: value for key, value in self.__dict__.items() if key.startswith("{")}

    @property
    def label(self) -> str:
        """Class, name and id, for messages."""
        named = self.name and self.name != self.id
        return f"{self.cim_class} '{self.name}' ({self.id})" if named else f"{self.cim_class} {self.id}"

    @property
    def located_label(self) -> str:
        """`label`, with the file and line that define the object where they are known."""
        if not self._origins:
            return self.label
        return f"{self.label} at {self._origins[0].document.name}" + (f", line {self._line}" if self._line else "")

    def __repr__(self) -> str:
        return f"<{self.label}>"


class Unmodelled:
    """Marks an object whose CIM class cimems keeps but does not interpret."""

    _origins: ClassVar[Sequence[Origin]]

    @property
    def cim_class(self) -> str:
        return self._origins[0].class_tag.rpartition("}")[2] if self._origins else type(self).__name__


class UnmodelledObject(Unmodelled, IdentifiedObject):
    """An object of a class that cimems does not model, such as a diagram point. Its values are in `extra`."""
