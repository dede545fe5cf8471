"""Diagram layout: where objects are drawn."""

from __future__ import annotations

from collections.abc import Sequence

from cimems.cim.classes.base import IdentifiedObject, attribute, backlink, link


class Diagram(IdentifiedObject):
    """With the orientation `negative`, y grows downwards, as on a screen."""

    orientation: str | None = attribute("Diagram.orientation", default=None, enum="OrientationKind")
    objects: Sequence[DiagramObject] = backlink()


class DiagramObject(IdentifiedObject):
    diagram: Diagram | None = link("DiagramObject.Diagram", default=None, inverse="objects")
    subject: IdentifiedObject | None = link("DiagramObject.IdentifiedObject", default=None)
    rotation_deg: float | None = attribute("DiagramObject.rotation", default=None)
    points: Sequence[DiagramObjectPoint] = backlink()


class TextDiagramObject(DiagramObject):
    text: str | None = attribute("TextDiagramObject.text", default=None)


class DiagramObjectPoint(IdentifiedObject):
    diagram_object: DiagramObject | None = link("DiagramObjectPoint.DiagramObject", default=None, inverse="points")
    sequence_number: int | None = attribute("DiagramObjectPoint.sequenceNumber", default=None)
    x: float | None = attribute("DiagramObjectPoint.xPosition", default=None)
    y: float | None = attribute("DiagramObjectPoint.yPosition", default=None)
