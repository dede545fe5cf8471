"""Finds what the balanced model cannot stand for, so that it is never treated as if it could."""

from __future__ import annotations

from collections import Counter

from cimems import cim
from cimems.cim.diagnostics import Severity
from cimems.cim.rdf.dialects.kept import kept
from cimems.cim.rdf.names import id_in
from cimems.topology.wiring import Wiring

_PER_PHASE_NETWORK = ("PerLengthPhaseImpedance", "TransformerTank", "DistributionTransformer")
_PER_PHASE_POWER = ("EnergyConsumerPhase", "PowerElectronicsConnectionPhase", "EnergySourcePhase")
_PER_PHASE_SHUNTS = ("ShuntCompensatorPhase", "LinearShuntCompensatorPhase", "NonlinearShuntCompensatorPhase")
_TAP_CURVES = ("RatioVariationCurve", "PhaseVariationCurve", "PhaseTapChangerTabularPoint")
_SOME_PHASES = {
    code + neutral for code in ("A", "B", "C", "AB", "AC", "BC", "s1", "s2", "s12") for neutral in ("", "N")
}
_SERIES = (cim.ACLineSegment, cim.PowerTransformer, cim.SeriesCompensator)

_Finding = tuple[Severity, str, str, str]
_NETWORK: _Finding = (
    "error",
    "unbalanced-feeder",
    "This is an unbalanced feeder, modelled phase by phase",
    "cimems solves balanced networks only. Export a positive-sequence equivalent.",
)
_POWER: _Finding = (
    "warning",
    "unbalanced-feeder",
    "The feeder is unbalanced: some loads, sources or shunts are modelled phase by phase",
    "cimems spreads their power over all three phases, so its results are averages.",
)
_CURVES: _Finding = (
    "error",
    "unmodelled-data",
    "A tap changer follows a curve that cimems does not read",
    "Export the model as CGMES, which has tables for it.",
)
_IMPEDANCE_CURVES: _Finding = (
    "warning",
    "unmodelled-data",
    "A transformer's impedance follows a curve that cimems does not read",
    "The impedance of the neutral step is used.",
)
_BY_CLASS = {
    **dict.fromkeys(_PER_PHASE_NETWORK, _NETWORK),
    **dict.fromkeys(_PER_PHASE_POWER + _PER_PHASE_SHUNTS, _POWER),
    **dict.fromkeys(_TAP_CURVES, _CURVES),
    "ImpedanceVariationCurve": _IMPEDANCE_CURVES,
}


def report_unsupported(network: cim.Network, wiring: Wiring) -> None:
    def report(finding: _Finding, item: cim.IdentifiedObject) -> None:
        wiring.report(*finding, item)

    phase_counts: Counter[str] = Counter()
    for item in [*network.of_type(cim.UnmodelledObject), *network.of_type(cim.UnmodelledEquipment)]:
        if finding := _BY_CLASS.get(item.cim_class):
            report(finding, item)
        elif item.cim_class == "ACLineSegmentPhase" and not (kept(item, "ACLineSegmentPhase.phase") or "").endswith(
            "N"
        ):
            phase_counts[id_in(kept(item, "ACLineSegmentPhase.ACLineSegment") or "")] += 1
    for line_id, count in phase_counts.items():
        if count < 3 and (line := network._objects.get(line_id)):
            report(_NETWORK, line)
    for terminal in wiring.terminals:
        if terminal.phases in _SOME_PHASES and isinstance(terminal.equipment, _SERIES):
            report(_NETWORK, terminal.equipment)
        elif terminal.phases in _SOME_PHASES and isinstance(terminal.equipment, cim.Injection | cim.ShuntCompensator):
            report(_POWER, terminal.equipment)
