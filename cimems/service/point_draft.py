"""Drafts a point map by matching the source's tags to the names in the model."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from cimems import cim
from cimems.cim.output_files import write_csv
from cimems.cim.telemetry import meaning_of
from cimems.cim.text import folded
from cimems.core import Result
from cimems.scada_adapter.point_map import COLUMNS
from cimems.topology import TopologicalProcessor
from cimems.topology.compiled import CompiledModel
from cimems.topology.targets import MisplacedError, target_of

# The last word of a tag, with the kind and the unit that it implies.
_ENDINGS = {
    **dict.fromkeys(("v", "u", "voltage"), ("v", "")),
    **dict.fromkeys(("i", "current"), ("i", "")),
    **dict.fromkeys(("status", "state", "pos", "position"), ("status", "")),
    **{kind: (kind, "") for kind in ("p", "q", "tap")},
    **{
        unit.lower(): (kind, unit)
        for kind, unit in (("v", "kV"), ("p", "MW"), ("p", "kW"), ("q", "Mvar"), ("q", "kvar"))
    },
    "amps": ("i", "A"),
}
_GUESSED = "guessed from the name: check the place, the unit and the sign"


def draft_points(network: cim.Network, tags: Sequence[str], path: Path) -> Result:
    """Writes a row for every tag, and one for every measurement of the model that no tag matches."""
    if path.exists():
        raise cim.CimemsError(f"{path}: exists already, and a draft never replaces a map. Move it first.", "exists")
    model = TopologicalProcessor(network).model
    measurements = network.of_type(cim.Measurement)
    by_measurement = _index([*measurements, *(value for item in measurements for value in item.values)])
    by_resource = _index([*network.of_type(cim.PowerSystemResource), *network.of_type(cim.Node)])
    rows, matched = [], set()
    for tag in tags:
        words = _words(tag)
        row = {"note": "no match: fill in kind and at, or leave it"}
        # A tag is often a path, whose last parts are the name.
        for start in range(len(words)):
            named = by_measurement.get(_key(words[start:]), ()) if _is_telling(words, start) else ()
            found = {item.measurement if isinstance(item, cim.MeasurementValue) else item for item in named}
            if len(found) == 1 and isinstance(measurement := found.pop(), cim.Measurement):
                row = _measurement_row(measurement, "matches")
                matched.add(measurement)
                break
            if guess := _guess(model, by_resource, words, start):
                row = guess
                break
        rows.append({"tag": tag, **row})
    rows += [_measurement_row(item, "fill in the tag of") for item in measurements if item not in matched]
    header = (*COLUMNS, "note")
    write_csv(path, header, ([row.get(name) for name in header] for row in rows))
    guessed = sum(row["note"] == _GUESSED for row in rows)
    unmatched = sum("at" not in row for row in rows)
    figures = {"file": str(path), "tags": len(tags), "matched": len(tags) - guessed - unmatched, "guessed": guessed}
    return Result(figures=figures | {"unmatched": unmatched, "measurements_without_tag": len(rows) - len(tags)})


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(text))


def _key(words: Sequence[str]) -> str:
    return " ".join(words)


def _is_telling(words: Sequence[str], start: int) -> bool:
    """A lone `P` or a number at the end of a path could be anything's."""
    return start == 0 or (len(_key(words[start:])) > 3 and not "".join(words[start:]).isdigit())


def _index(items: Sequence[cim.IdentifiedObject]) -> dict[str, set[cim.IdentifiedObject]]:
    index = defaultdict(set)
    for item in items:
        aliases = (text for key, text in item.extra.items() if key.endswith((".aliasName", ".shortName")))
        for text in (item.id, item.name, item.mrid, item.description, *aliases):
            if isinstance(text, str):
                index[_key(_words(text))].add(item)
    return index


def _measurement_row(measurement: cim.Measurement, verb: str) -> dict[str, str]:
    return {"kind": meaning_of(measurement).kind, "at": measurement.id, "note": f"{verb} {measurement.label}"}


def _guess(model: CompiledModel, index: dict[str, set], words: list[str], start: int) -> dict[str, str] | None:
    """For tags such as `LINE7.2.MW`: a name, perhaps an end, and a word for the quantity."""
    if words[-1] not in _ENDINGS:
        return None
    kind, unit = _ENDINGS[words[-1]]
    readings = [(words[:-1], 0)]
    if len(words) > 2 and (end := re.fullmatch(r"(?:end|t)?([123])", words[-2])):
        readings.append((words[:-2], int(end[1])))
    for name, number in readings:
        places = {}
        for item in index.get(_key(name[start:]), ()) if _is_telling(name, start) else ():
            is_changer = kind == "status" and isinstance(item, cim.TapChanger)
            with suppress(MisplacedError):
                target_of(model, item, "tap" if is_changer else kind, number)
                places[item.id] = "tap" if is_changer else kind
        if len(places) == 1:
            [(at, found_kind)] = places.items()
            return {"kind": found_kind, "at": at, "end": str(number or ""), "unit": unit, "note": _GUESSED}
    return None
