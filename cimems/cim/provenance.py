"""Where an object was read from. Messages use it to name the place, and writers to put each value back."""

from dataclasses import dataclass, field


@dataclass(eq=False)
class Document:
    """One file of a model, with its header."""

    name: str
    namespaces: dict[str, str] = field(default_factory=dict)
    header_xml: str | None = None
    model_id: str | None = None
    profiles: tuple[str, ...] = ()
    depends_on: tuple[str, ...] = ()
    scenario_time: str | None = None

    @property
    def is_boundary(self) -> bool:
        return bool(self.profiles) and all("Boundary" in profile for profile in self.profiles)


@dataclass(frozen=True, eq=False)
class Origin:
    """The shape of one XML element. All elements of one shape in one document share an instance."""

    document: Document
    class_tag: str
    defines: bool  # rdf:ID rather than rdf:about
    id_prefix: str  # what stood before the id: "_", "#_", "urn:uuid:"
    property_tags: tuple[str, ...]


class Reference(str):
    """The `rdf:resource` of a property that cimems does not model, or cannot resolve, as it was written."""

    __slots__ = ()


class XmlFragment(str):
    """A property with nested elements, as XML."""

    __slots__ = ()
