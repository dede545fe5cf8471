from datetime import datetime

import numpy as np
import pytest

from cimems.cim import ScanError, scan_from_model
from cimems.topology import TopologicalProcessor
from tests.support.rdf import GRID, document, element, loaded


def analog(kind, value, more="", value_more=""):
    return element(
        "Analog", "meter", f"Measurement.measurementType={kind} Measurement.Terminal=#line-t1 {more}"
    ) + element("AnalogValue", "reading", f"AnalogValue.Analog=#meter AnalogValue.value={value} {value_more}")


def bound_values(folder, *parts):
    network = loaded(folder, document(GRID, *parts))
    return TopologicalProcessor(network).bind(scan_from_model(network))


@pytest.mark.parametrize(
    ("kind", "more", "in_default_unit"),
    [
        ("ThreePhaseActivePower", "Measurement.unitMultiplier=@M", 500),
        ("ThreePhaseActivePower", "Measurement.unitMultiplier=@k", 0.5),
        ("ThreePhaseReactivePower", "Analog.positiveFlowIn=false", -500),
        ("Voltage", "Analog.positiveFlowIn=false Measurement.unitMultiplier=@none", 0.5),
        ("LineCurrent", "Measurement.unitMultiplier=@k", 500_000),
    ],
)
def test_a_value_takes_its_unit_and_sign_from_its_analog(tmp_path, kind, more, in_default_unit):
    bound = bound_values(tmp_path, analog(kind, 500, more))
    assert bound.scan.values[0] * bound.binding.unit_factor[0] == pytest.approx(in_default_unit)


@pytest.mark.parametrize(
    ("flags", "quality"),
    [
        ("validity=@GOOD", "good"),
        ("validity=@QUESTIONABLE", "suspect"),
        ("oldData=true", "suspect"),
        ("validity=@INVALID", "bad"),
        ("failure=true", "bad"),
    ],
)
def test_quality(tmp_path, flags, quality):
    own = f"MeasurementValueQuality.MeasurementValue=#reading Quality61850.{flags}"
    bound = bound_values(tmp_path, analog("Voltage", 110), element("MeasurementValueQuality", "q", own))
    assert (bound.scan.qualities[0], bound.exclusions.usable[0]) == (quality, quality != "bad")


@pytest.mark.parametrize(("value", "closed", "is_used"), [(1, False, True), (2, True, True), (3, True, False)])
def test_a_switch_position_is_read_through_its_aliases(tmp_path, value, closed, is_used):
    aliases = [
        element(
            "ValueToAlias", name, f"IdentifiedObject.name={name} ValueToAlias.value={n} ValueToAlias.ValueAliasSet=#s"
        )
        for n, name in enumerate(["Open", "Closed", "Faulty"], start=1)
    ]
    own = (
        "Measurement.measurementType=SwitchPosition Measurement.PowerSystemResource=#breaker Discrete.ValueAliasSet=#s"
    )
    position = element("DiscreteValue", "position", f"DiscreteValue.Discrete=#contact DiscreteValue.value={value}")
    parts = analog("Voltage", 110), element("ValueAliasSet", "s"), *aliases, element("Discrete", "contact", own)
    bound = bound_values(tmp_path, *parts, position)
    assert (bound.positions.closed.tolist(), bound.exclusions.usable[1]) == ([closed], is_used)


@pytest.mark.parametrize(
    ("kind", "more", "said"),
    [("Frequency", "", "no equation"), ("ActivePower", "Measurement.phases=@A", "only some phases")],
)
def test_what_has_no_equation_is_ignored_with_its_reason(tmp_path, kind, more, said):
    assert said in bound_values(tmp_path, analog(kind, 50, more)).exclusions.reasons()[0]


def test_time_stamps_become_utc(tmp_path):
    stamp = "MeasurementValue.timeStamp=2025-03-01T12:00:00+02:00"
    assert bound_values(tmp_path, analog("Voltage", 1, "", stamp)).scan.times[0] == np.datetime64(
        datetime(2025, 3, 1, 10)
    )
    with pytest.raises(ScanError, match=r"1\.xml, line \d+: the time stamp 'noon'"):
        bound_values(tmp_path, analog("Voltage", 1, "", "MeasurementValue.timeStamp=noon"))


def test_a_model_without_values_asks_for_a_scan(tmp_path):
    with pytest.raises(ScanError, match="--scan"):
        bound_values(tmp_path)
