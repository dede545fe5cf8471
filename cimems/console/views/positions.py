"""What an operator can set on equipment: open or closed, and steps."""

from __future__ import annotations

from typing import Any

from cimems import cim
from cimems.console.drawing.atlas import name_of
from cimems.console.model.case import Case
from cimems.core.results.result import plain


def is_closed(case: Case, item: cim.ConductingEquipment) -> bool:
    """Of a switch; of other equipment, whether it is in service and connected at every end."""
    link = case.atlas.model.links.index.get(item) if isinstance(item, cim.Switch) else None
    conducts = not getattr(item, "is_open", False) if link is None else case.positions.closed[link]
    return bool(conducts and case.values.attached[case.atlas.terminals_of(item)].all())


def steps_of(case: Case, item: cim.IdentifiedObject) -> list[dict[str, Any]]:
    taps, shunts, found = case.atlas.model.taps, case.atlas.model.shunts, []
    for changer in (changer for end in getattr(item, "ends", ()) for changer in end.tap_changers):
        if (row := taps.index.get(changer)) is not None:
            found.append((changer.id, name_of(changer), case.positions.tap_steps[row], taps.low[row], taps.high[row]))
    if isinstance(item, cim.ShuntCompensator) and (row := shunts.index.get(item)) is not None:
        found.append((item.id, "Sections", case.positions.shunt_sections[row], 0, shunts.maximum_sections[row]))
    return [dict(zip(("id", "name", "step", "low", "high"), plain(one), strict=True)) for one in found]
