"""Notices files that are missing, or that belong to another model."""

from __future__ import annotations

from cimems.cim import classes as cim
from cimems.cim.diagnostics import Severity
from cimems.cim.rdf.names import DESCRIPTION
from cimems.cim.rdf.profiles import profile_names
from cimems.cim.rdf.store import Store
from cimems.cim.rdf.versions import Entry

COMPLETENESS_CODES = ("undefined-object", "no-ssh", "no-base-model", "outdated-sv")


def check_completeness(store: Store, entries: list[Entry]) -> None:
    used = [entry for entry in entries if not entry.is_superseded]
    has_state = any(entry.kind in ("", "SV") or "SSH" in profile_names(entry.document) for entry in used)
    states = {entry.document for entry in used if entry.kind in ("SSH", "TP") and len(entry.document.profiles) == 1}
    for item in store.described_first:
        if item.id not in store.objects or not item._origins or (first := item._origins[0]).defines:
            continue
        is_of_eq = isinstance(item, cim.PowerSystemResource | cim.Terminal)
        if first.class_tag == DESCRIPTION or (is_of_eq and all(origin.document in states for origin in item._origins)):
            cure = "Add the EQ file that these belong to, or check that all files are of one model."
            store.report("warning", "undefined-object", "A file describes objects that no file defines", cure, item)

    def note(severity: Severity, code: str, problem: str, cure: str, entry: Entry) -> None:
        store.findings.add(severity, code, problem, cure, entry.document.name, entry.document.name)

    changed = any(entry.onto for entry in used)
    known_ids = {entry.model_id for entry in entries}
    for entry in used:
        if entry.lineage.is_difference and entry.lineage.supersedes and known_ids.isdisjoint(entry.lineage.supersedes):
            problem = "The model that a difference supersedes was not given"
            note("warning", "no-base-model", problem, "Add it, or check that this is the right model.", entry)
        if entry.kind == "SV" and changed and _is_older(entry, used):
            cure = "Its voltages and flows are those from before the change."
            note("info", "outdated-sv", "The stored solution is older than the model", cure, entry)
        if entry.kind == "EQ" and not (has_state or entry.lineage.is_difference):
            cure = "Switches, taps and shunts stand at their normal positions, unless a scan gives others."
            note("info", "no-ssh", "No SSH was given", cure, entry)


def _is_older(solution: Entry, used: list[Entry]) -> bool:
    newest = max((entry for entry in used if entry.onto), key=lambda entry: entry.age)
    return newest.model_id not in solution.document.depends_on and newest.moment >= solution.moment
