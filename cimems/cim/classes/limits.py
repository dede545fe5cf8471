"""Operational limits."""

from __future__ import annotations

from collections.abc import Sequence

from cimems.cim.classes.base import IdentifiedObject, attribute, backlink, link
from cimems.cim.classes.core import Equipment, Terminal


class OperationalLimitSet(IdentifiedObject):
    terminal: Terminal | None = link("OperationalLimitSet.Terminal", default=None, inverse="limit_sets")
    equipment: Equipment | None = link("OperationalLimitSet.Equipment", default=None, inverse="limit_sets")
    limits: Sequence[OperationalLimit] = backlink()


class OperationalLimitType(IdentifiedObject):
    kind: str | None = attribute(
        "OperationalLimitType.kind", "OperationalLimitType.limitType", default=None, enum="LimitKind"
    )
    direction: str | None = attribute(
        "OperationalLimitType.direction", default=None, enum="OperationalLimitDirectionKind"
    )
    acceptable_duration_s: float | None = attribute("OperationalLimitType.acceptableDuration", default=None)
    is_infinite_duration: bool | None = attribute("OperationalLimitType.isInfiniteDuration", default=None)

    @property
    def is_permanent(self) -> bool:
        if self.kind is not None:
            return self.kind not in ("tatl", "tc", "tct")
        return bool(self.is_infinite_duration) or not self.acceptable_duration_s


class OperationalLimit(IdentifiedObject):
    """`value` is in A, MW, MVA or kV, by subclass."""

    limit_set: OperationalLimitSet | None = link("OperationalLimit.OperationalLimitSet", default=None, inverse="limits")
    limit_type: OperationalLimitType | None = link("OperationalLimit.OperationalLimitType", default=None)
    value: float | None = attribute(default=None)
    normal_value: float | None = attribute(default=None)


class CurrentLimit(OperationalLimit):
    value: float | None = attribute("CurrentLimit.value", default=None)
    normal_value: float | None = attribute("CurrentLimit.normalValue", default=None)


class ActivePowerLimit(OperationalLimit):
    value: float | None = attribute("ActivePowerLimit.value", default=None)
    normal_value: float | None = attribute("ActivePowerLimit.normalValue", default=None)


class ApparentPowerLimit(OperationalLimit):
    value: float | None = attribute("ApparentPowerLimit.value", default=None)
    normal_value: float | None = attribute("ApparentPowerLimit.normalValue", default=None)


class VoltageLimit(OperationalLimit):
    value: float | None = attribute("VoltageLimit.value", default=None)
    normal_value: float | None = attribute("VoltageLimit.normalValue", default=None)
