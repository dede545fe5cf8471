"""What CIM 10 to 15 call the things that CGMES has, and the other direction of each association.

In each table the key is today's name, and the value lists the others.
"""

CLASS_NAMES = {
    "ACLineSegment": "DistributionLineSegment",
    "ConformLoad": "CustomerLoad EquivalentLoad Load",
    "EnergySource": "EquivalentSource",
    "LinearShuntCompensator": "ShuntCompensator",
    "NonConformLoad": "InductionMotorLoad",
    "PhaseTapChangerAsymmetrical": "PhaseTapChangerAsymetrical",
    "PhaseTapChangerSymmetrical": "PhaseTapChangerSymetrical",
    "PowerTransformerEnd": "TransformerWinding",
    "RatioTapChangerTable": "RatioTapChangerTabular",
    "RatioTapChangerTablePoint": "RatioTapChangerTabularPoint",
}


def _moved(new_class: str, old_class: str, names: str) -> dict[str, str]:
    return {f"{new_class}.{name}": f"{old_class}.{name}" for name in names.split()}


PROPERTY_NAMES = {
    **_moved("IdentifiedObject", "Naming", "name description mRID"),
    **_moved("ACLineSegment", "Conductor", "r x gch bch r0 x0 g0ch b0ch"),
    **_moved("SeriesCompensator", "Compensator", "r x"),
    **_moved("PowerTransformerEnd", "TransformerWinding", "r x g b r0 x0"),
    **_moved("TransformerEnd", "TransformerWinding", "grounded rground xground"),
    **_moved("TapChangerTablePoint", "RatioTapChangerTabularPoint", "step ratio r x g b"),
    **_moved("Analog", "Measurement", "positiveFlowIn minValue maxValue"),
    "AnalogValue.Analog": "AnalogValue.MemberOf_Measurement MeasurementValue.MemberOf_Measurement",
    "AnalogValue.value": "MeasurementValue.value",
    "Bay.VoltageLevel": "Bay.MemberOf_VoltageLevel",
    "ConnectivityNode.ConnectivityNodeContainer": (
        "ConnectivityNode.MemberOf_EquipmentContainer ConnectivityNode.EquipmentContainer"
    ),
    "DiscreteValue.Discrete": "DiscreteValue.MemberOf_Measurement MeasurementValue.MemberOf_Measurement",
    "DiscreteValue.value": "MeasurementValue.value",
    "Equipment.EquipmentContainer": (
        "Equipment.MemberOf_EquipmentContainer ACLineSegment.MemberOf_Line PowerTransformer.MemberOf_Substation"
    ),
    "Equipment.normallyInService": "Equipment.normalIlyInService",
    "GeneratingUnit.maxOperatingP": "GeneratingUnit.maximumOperatingMW",
    "GeneratingUnit.minOperatingP": "GeneratingUnit.minimumOperatingMW",
    "LinearShuntCompensator.bPerSection": "ShuntCompensator.bPerSection",
    "LinearShuntCompensator.gPerSection": "ShuntCompensator.gPerSection",
    "Measurement.PowerSystemResource": "Measurement.MemberOf_PSR",
    "PhaseTapChanger.TransformerEnd": (
        "PhaseTapChanger.TransformerWinding PhaseTapChanger.Winding TapChanger.TransformerWinding"
    ),
    "PhaseTapChangerAsymmetrical.windingConnectionAngle": (
        "PhaseTapChanger.windingConnectionAngle PhaseTapChangerAsymetrical.windingConnectionAngle"
    ),
    "PhaseTapChangerLinear.stepPhaseShiftIncrement": (
        "PhaseTapChanger.stepPhaseShiftIncrement TapChanger.stepPhaseShiftIncrement"
    ),
    "PhaseTapChangerLinear.xMax": "PhaseTapChanger.xStepMax PhaseTapChanger.xMax",
    "PhaseTapChangerLinear.xMin": "PhaseTapChanger.xStepMin PhaseTapChanger.xMin",
    "PhaseTapChangerNonLinear.voltageStepIncrement": "TapChanger.stepVoltageIncrement",
    "PhaseTapChangerNonLinear.xMax": "PhaseTapChanger.xStepMax PhaseTapChanger.xMax",
    "PhaseTapChangerNonLinear.xMin": "PhaseTapChanger.xStepMin PhaseTapChanger.xMin",
    "PowerTransformerEnd.PowerTransformer": (
        "TransformerWinding.MemberOf_PowerTransformer TransformerWinding.PowerTransformer"
    ),
    "PowerTransformerEnd.connectionKind": "TransformerWinding.connectionType",
    "PowerTransformerEnd.ratedS": "TransformerWinding.ratedS TransformerWinding.ratedMVA",
    "PowerTransformerEnd.ratedU": "TransformerWinding.ratedU TransformerWinding.ratedKV",
    "RatioTapChanger.RatioTapChangerTable": "RatioTapChanger.RatioTapChangerTabular",
    "RatioTapChanger.TransformerEnd": (
        "RatioTapChanger.TransformerWinding RatioTapChanger.Winding TapChanger.TransformerWinding"
    ),
    "RatioTapChanger.stepVoltageIncrement": "TapChanger.stepVoltageIncrement",
    "RatioTapChangerTablePoint.RatioTapChangerTable": "RatioTapChangerTabularPoint.RatioTapChangerTabular",
    "RegulatingControl.targetDeadband": "RegulatingControl.targetRange",
    "RotatingMachine.GeneratingUnit": "SynchronousMachine.MemberOf_GeneratingUnit SynchronousMachine.GeneratingUnit",
    "RotatingMachine.ratedS": "SynchronousMachine.ratedS SynchronousMachine.ratedMVA",
    "ShuntCompensator.maximumSections": "Compensator.maximumSections",
    "ShuntCompensator.nomU": "ShuntCompensator.nominalkV Compensator.nominalkV",
    "ShuntCompensator.normalSections": "Compensator.normalSections",
    "SvInjection.pInjection": "SvInjection.pNetInjection",
    "SvInjection.qInjection": "SvInjection.qNetInjection",
    "SvShuntCompensatorSections.sections": "SvShuntCompensatorSections.continuousSections",
    "SvTapStep.position": "SvTapStep.continuousPosition",
    "SynchronousMachine.maxQ": "SynchronousMachine.maximumMVAr",
    "SynchronousMachine.minQ": "SynchronousMachine.minimumMVAr",
    "TapChanger.neutralU": "TapChanger.neutralKV",
    "TopologicalIsland.AngleRefTopologicalNode": "TopologicalIsland.AngleRef_TopologicalNode",
    "TransformerEnd.BaseVoltage": "ConductingEquipment.BaseVoltage",
    "VoltageLevel.Substation": "VoltageLevel.MemberOf_Substation",
}

# A role matches with or without `Contains_` before it and a plural `s` after it.
INVERSE_ROLES = {
    "AnalogValue.Analog": "Analog.AnalogValue Analog.MeasurementValue Measurement.MeasurementValue",
    "Bay.VoltageLevel": "VoltageLevel.Bay",
    "BoundaryPoint.ConnectivityNode": "ConnectivityNode.BoundaryPoint",
    "Clamp.ACLineSegment": "ACLineSegment.Clamp",
    "ConductingEquipment.BaseVoltage": "BaseVoltage.ConductingEquipment",
    "ConnectivityNode.ConnectivityNodeContainer": (
        "ConnectivityNodeContainer.ConnectivityNode EquipmentContainer.ConnectivityNode"
    ),
    "ConnectivityNode.TopologicalNode": "TopologicalNode.ConnectivityNode",
    "Cut.ACLineSegment": "ACLineSegment.Cut",
    "DCConverterUnit.Substation": "Substation.DCConverterUnit",
    "Discrete.ValueAliasSet": "ValueAliasSet.Discrete",
    "DiscreteValue.Discrete": "Discrete.DiscreteValue Discrete.MeasurementValue Measurement.MeasurementValue",
    "Equipment.EquipmentContainer": "EquipmentContainer.Equipment Line.ACLineSegment",
    "Line.Region": "SubGeographicalRegion.Line",
    "Measurement.PowerSystemResource": "PowerSystemResource.Measurement",
    "Measurement.Terminal": "ACDCTerminal.Measurement Terminal.Measurement",
    "MeasurementValueQuality.MeasurementValue": "MeasurementValue.MeasurementValueQuality",
    "NonlinearShuntCompensatorPoint.NonlinearShuntCompensator": (
        "NonlinearShuntCompensator.NonlinearShuntCompensatorPoint"
    ),
    "OperationalLimit.OperationalLimitSet": "OperationalLimitSet.OperationalLimitValue",
    "OperationalLimit.OperationalLimitType": "OperationalLimitType.OperationalLimit",
    "OperationalLimitSet.Equipment": "Equipment.OperationalLimitSet",
    "OperationalLimitSet.Terminal": "ACDCTerminal.OperationalLimitSet Terminal.OperationalLimitSet",
    "PhaseTapChanger.TransformerEnd": (
        "TransformerEnd.PhaseTapChanger TransformerWinding.PhaseTapChanger TransformerWinding.TapChanger"
    ),
    "PhaseTapChangerTablePoint.PhaseTapChangerTable": "PhaseTapChangerTable.PhaseTapChangerTablePoint",
    "PhaseTapChangerTabular.PhaseTapChangerTable": "PhaseTapChangerTable.PhaseTapChangerTabular",
    "PowerTransformerEnd.PowerTransformer": "PowerTransformer.PowerTransformerEnd PowerTransformer.TransformerWinding",
    "RatioTapChanger.RatioTapChangerTable": "RatioTapChangerTable.RatioTapChanger",
    "RatioTapChanger.TransformerEnd": (
        "TransformerEnd.RatioTapChanger TransformerWinding.RatioTapChanger TransformerWinding.TapChanger"
    ),
    "RatioTapChangerTablePoint.RatioTapChangerTable": "RatioTapChangerTable.RatioTapChangerTablePoint",
    "RegulatingCondEq.RegulatingControl": "RegulatingControl.RegulatingCondEq",
    "RegulatingControl.Terminal": "Terminal.RegulatingControl",
    "RotatingMachine.GeneratingUnit": "GeneratingUnit.RotatingMachine GeneratingUnit.SynchronousMachine",
    "SubGeographicalRegion.Region": "GeographicalRegion.Region",
    "Substation.Region": "SubGeographicalRegion.Substation",
    "SvInjection.TopologicalNode": "TopologicalNode.SvInjection",
    "SvPowerFlow.Terminal": "Terminal.SvPowerFlow",
    "SvShuntCompensatorSections.ShuntCompensator": "ShuntCompensator.SvShuntCompensatorSections",
    "SvTapStep.TapChanger": "TapChanger.SvTapStep",
    "SvVoltage.TopologicalNode": "TopologicalNode.SvVoltage",
    "TapChanger.TapChangerControl": "TapChangerControl.TapChanger",
    "Terminal.ConductingEquipment": "ConductingEquipment.Terminal",
    "Terminal.ConnectivityNode": "ConnectivityNode.Terminal",
    "Terminal.TopologicalNode": "TopologicalNode.Terminal",
    "TopologicalIsland.AngleRefTopologicalNode": (
        "TopologicalNode.AngleRefTopologicalIsland TopologicalNode.AngleRef_TopologicalIsland"
    ),
    "TopologicalNode.BaseVoltage": "BaseVoltage.TopologicalNode",
    "TopologicalNode.ConnectivityNodeContainer": "ConnectivityNodeContainer.TopologicalNode",
    "TransformerEnd.BaseVoltage": "BaseVoltage.TransformerEnd BaseVoltage.ConductingEquipment",
    "TransformerEnd.Terminal": "Terminal.TransformerEnd",
    "ValueToAlias.ValueAliasSet": "ValueAliasSet.Value",
    "VoltageLevel.BaseVoltage": "BaseVoltage.VoltageLevel",
    "VoltageLevel.Substation": "Substation.VoltageLevel",
}
