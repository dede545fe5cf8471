"""Decides from the headers which documents count, and in which order they apply."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

from cimems.cim.diagnostics import Findings
from cimems.cim.provenance import Document
from cimems.cim.rdf.header import Lineage
from cimems.cim.rdf.profiles import profile_names
from cimems.cim.rdf.sources import Source

_ORDER = ("EQ_BD", "TP_BD", "EQ", "", "OP", "SC", "TP", "SSH", "SV")


@dataclass(eq=False)
class Entry:
    document: Document
    lineage: Lineage
    source: Source | None  # None if it is part of the network that the others apply to
    onto: Entry | None = None  # the full model that this difference or later SSH changes
    is_superseded: bool = False

    def __post_init__(self) -> None:
        self.model_id = self.document.model_id  # a later SSH changes the document's

    @cached_property
    def kind(self) -> str:
        """Its leading profile; "" if the header names none."""
        names = profile_names(self.document)
        return next((name for name in _ORDER if name in names), names[0] if names else "")

    @cached_property
    def moment(self) -> datetime:
        return _moment(self.document.scenario_time or "")

    @cached_property
    def age(self) -> tuple:
        version = self.lineage.version
        number = int(version) if version.isdecimal() and len(version) < 20 else 0
        return self.source is not None, self.moment, number, _moment(self.lineage.created)


def in_reading_order(entries: list[Entry], findings: Findings) -> list[Entry]:
    """Full models by profile, then what changes them, oldest first. It sets `onto` and `is_superseded`."""
    by_id: dict[str | None, list[Entry]] = {}
    for entry in entries:
        by_id.setdefault(entry.document.model_id, []).append(entry)
    oldest_first = _after_their_bases(sorted(entries, key=lambda entry: entry.age), by_id, depends=False)
    full = [entry for entry in oldest_first if not entry.lineage.is_difference]
    full.sort(key=lambda entry: entry.kind == "SSH")
    equipment = {entry: _equipment_of(entry, by_id) for entry in entries}
    for index, later in enumerate(full):
        for earlier in full[:index] if later.source else ():
            if earlier.is_superseded or not _is_next_version(later, earlier, equipment):
                continue
            outlives_its_eq = any(base.is_superseded for base in equipment[earlier] - equipment[later])
            if later.kind == "SSH" and not outlives_its_eq:
                later.onto = earlier.onto or earlier
            else:
                earlier.is_superseded = True
                cure = "Only the later one is used."
                _note(findings, "superseded", "A later version of a file was given too", cure, earlier, later)
    for entry in oldest_first:
        if entry.lineage.is_difference:
            entry.onto = _base_of_difference(entry, full, by_id)
        if entry.lineage.is_difference and entry.is_superseded:
            problem, name = "A difference model changes a file that a later one replaces", entry.document.name
            findings.add("info", "superseded", problem, "It is left out.", name, name)
        elif entry.onto is not None:
            problem = "A difference model" if entry.lineage.is_difference else "A later SSH"
            _note(findings, "applied-on-top", f"{problem} is applied", "Its values count.", entry, entry.onto)
    changes = [entry for entry in oldest_first if entry.onto or entry.lineage.is_difference]
    bases = sorted((entry for entry in full if not entry.onto), key=lambda entry: _rank(entry.kind))
    return bases + _after_their_bases(changes, by_id, depends=True)


def _is_next_version(later: Entry, earlier: Entry, equipment: dict[Entry, frozenset[Entry]]) -> bool:
    if later.kind != earlier.kind and later.kind and earlier.kind:
        return False
    if earlier.document.model_id in later.lineage.supersedes:
        return True
    if later.kind != earlier.kind or later.kind not in ("SSH", "TP", "SV"):
        return False
    if equipment[later] and equipment[earlier]:
        same_grid = equipment[later] == equipment[earlier]
    else:
        same_grid = later.lineage.authority == earlier.lineage.authority
    if later.kind == "SSH":
        return same_grid and later.age > earlier.age
    # Leaving a file out takes more proof than letting another override it.
    is_later = earlier.source is None or later.moment > earlier.moment
    return same_grid and is_later and bool(equipment[later] and equipment[earlier])


def _equipment_of(entry: Entry, by_id: dict[str | None, list[Entry]]) -> frozenset[Entry]:
    """The EQ files that it depends on, directly or through others."""
    seen, waiting = {entry}, [entry]
    while waiting:
        needed = {other for model_id in waiting.pop().document.depends_on for other in by_id.get(model_id, ())} - seen
        seen |= needed
        waiting += needed
    return frozenset(other for other in seen if other.kind == "EQ" and not other.lineage.is_difference)


def _base_of_difference(entry: Entry, full: list[Entry], by_id: dict[str | None, list[Entry]]) -> Entry | None:
    named = [other for model_id in entry.lineage.supersedes for other in by_id.get(model_id, ()) if other is not entry]
    if named and all(other.is_superseded for other in named):
        entry.is_superseded = True
        return None
    alike = [other for other in full if other.kind == entry.kind or not (other.kind and entry.kind)]
    alike.sort(key=lambda other: (other.lineage.authority != entry.lineage.authority, other.document.is_boundary))
    candidates = (other.onto or other for other in [*named, *alike])
    return next((other for other in candidates if not (other.is_superseded or other.lineage.is_difference)), None)


def _after_their_bases(entries: list[Entry], by_id: dict[str | None, list[Entry]], depends: bool) -> list[Entry]:
    """The same order, but for entries that must wait for one that they supersede or depend on."""
    ordered: dict[Entry, None] = {}
    unseen = set(entries)
    for first in entries:
        path = [first] if first in unseen else []
        while path:
            unseen.discard(entry := path[-1])
            needs = (*entry.lineage.supersedes, *(entry.document.depends_on if depends else ()))
            base = next((other for model_id in needs for other in by_id.get(model_id, ()) if other in unseen), None)
            if base is None:
                ordered[path.pop()] = None
            else:
                path.append(base)
    return list(ordered)


def _note(findings: Findings, code: str, problem: str, cure: str, entry: Entry, other: Entry) -> None:
    word = "by" if entry.is_superseded else "on top of"
    label = f"{entry.document.name} {'is replaced ' * entry.is_superseded}{word} {other.document.name}"
    findings.add("info", code, problem, cure, entry.document.name, label)


def _rank(kind: str) -> int:
    return _ORDER.index(kind) if kind in _ORDER else len(_ORDER)


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return datetime.min
