"""Derives one scan from another."""

from __future__ import annotations

from typing import Any

import numpy as np

from cimems import cim
from cimems.console.drawing.atlas import Atlas
from cimems.topology.binding import ScanBinding
from cimems.topology.positions import Positions, positions_from_scan


def positions_of(atlas: Atlas, scan: cim.Scan | None, base: Positions | None = None) -> Positions:
    """The scan's positions, over those of `base` or of the model."""
    if scan is None:
        return base or Positions.of_model(atlas.model)
    binding = atlas.bind(scan.layout) if base is None else ScanBinding(atlas.model, scan.layout)
    return positions_from_scan(binding, scan, binding.exclusions(scan), base)


def columns_of(scan: cim.Scan) -> dict[str, list[Any]]:
    """The keyword arguments that make this scan again."""
    layout = scan.layout
    return {
        "at": list(layout.at),
        "kind": list(layout.kinds),
        "end": [end or None for end in layout.ends],
        "unit": list(layout.units),
        "id": layout.reading_ids(),
        "value": scan.values.tolist(),
        "sigma": scan.sigmas.tolist(),
        "quality": scan.qualities.tolist(),
        "time": [None] * len(scan) if scan.times is None else list(scan.times),
    }


def joined(first: cim.Scan, second: cim.Scan) -> cim.Scan:
    more = columns_of(second)
    columns: dict[str, Any] = {name: cells + more[name] for name, cells in columns_of(first).items()}
    return cim.Scan(**columns, source=first.layout.source)


def with_positions(atlas: Atlas, scan: cim.Scan, positions: cim.Scan) -> cim.Scan:
    """With the rows of `positions` instead of its own for the same devices."""
    own, new = atlas.bind(scan.layout), ScanBinding(atlas.model, positions.layout)
    is_replaced = np.zeros(len(scan), dtype=bool)
    for kind, place, row in zip(new.kind, new.place, new.row, strict=True):
        is_replaced |= (own.kind == kind) & (own.place == place) & (own.row == row)
    return joined(scan.select(~is_replaced), positions)


def by_ids(atlas: Atlas, scan: cim.Scan) -> cim.Scan:
    """With ids where it had names, so that it outlasts renaming."""
    binding, wiring = atlas.bind(scan.layout), atlas.wiring
    columns: dict[str, Any] = columns_of(scan)
    for row, at in enumerate(scan.layout.at):
        if len(found := atlas.network.matches(at)) == 1:
            columns["at"][row] = found[0].id
        elif binding.terminal[row] >= 0 and not any(isinstance(item, cim.Measurement) for item in found):
            columns["at"][row] = wiring.terminal_ids[binding.terminal[row]]
    return cim.Scan(**columns, source=scan.layout.source)
