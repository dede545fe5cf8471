"""Keeps positions in the model itself, as diagrams of the DL profile, so that they are saved and exported with it."""

from __future__ import annotations

from collections.abc import Mapping

from cimems import cim
from cimems.cim.cgmes.draft import add_new
from cimems.console.drawing.atlas import Atlas
from cimems.console.drawing.overview import site_positions
from cimems.console.drawing.stated_positions import OWN_OVERVIEW, own_diagram


def pin_sites(network: cim.Network, atlas: Atlas, layout: str | None) -> None:
    """Fixes every site where it is shown now. An automatic layout would shift with each edit."""
    positions = site_positions(atlas, layout).round(1).tolist()
    place(
        network, OWN_OVERVIEW, {network._objects[site.id]: at for site, at in zip(atlas.sites, positions, strict=True)}
    )


def place(network: cim.Network, diagram_name: str, points: Mapping[cim.IdentifiedObject, list[float]]) -> None:
    if not points:
        return
    fresh = cim.Diagram(id=diagram_name.replace(" ", "-"), name=diagram_name, orientation="negative")
    diagram = own_diagram(network, diagram_name) or add_new(network, fresh)
    known = {drawn.subject: drawn.points[0] for drawn in diagram.objects if drawn.points}
    for subject, (x, y) in points.items():
        if (point := known.get(subject)) is None:
            drawn = cim.DiagramObject(
                id=f"{diagram.id}-{subject.id}", name="Position", diagram=diagram, subject=subject
            )
            add_new(network, drawn)
            point = add_new(network, cim.DiagramObjectPoint(id=f"{drawn.id}-point", diagram_object=drawn))
        if (point.x, point.y) != (x, y):
            point.x, point.y = x, y
