"""The grid of tests/support/rdf.py, as CIM 10 has it."""

from tests.support.rdf import element, level

CIM10 = "http://iec.ch/TC57/2003/CIM-schema-cim10#"


def listing(cls, id, nodes, properties=""):
    """Equipment that lists its terminals, on nodes that list them too."""
    ends = range(1, len(nodes.split()) + 1)
    listed = " ".join(f"ConductingEquipment.Terminals=#{id}-t{end}" for end in ends)
    return element(cls, id, f"{properties} {listed}") + "".join(
        element("Terminal", f"{id}-t{end}") + element("", f"#{node}", f"ConnectivityNode.Terminals=#{id}-t{end}")
        for end, node in zip(ends, nodes.split(), strict=True)
    )


TAP = element(
    "TapChanger",
    "tap",
    "TapChanger.TransformerWinding=#high TapChanger.stepVoltageIncrement=1.25 "
    "TapChanger.lowStep=1 TapChanger.highStep=17 TapChanger.neutralStep=9 TapChanger.normalStep=11",
)
OLD_GRID = (
    (level("hv", 110, "a b c") + level("mv", 20, "d")).replace(
        "ConnectivityNode.ConnectivityNodeContainer", "ConnectivityNode.MemberOf_EquipmentContainer"
    )
    + listing("SynchronousMachine", "machine", "a")
    + listing("Breaker", "breaker", "a b", "Switch.normalOpen=false")
    + listing("ACLineSegment", "line", "b c", "Naming.name=Málaga Conductor.r=2 Conductor.x=10 Conductor.bch=0.0001")
    + element("PowerTransformer", "transformer", "PowerTransformer.Contains_TransformerWindings=#high")
    + listing(
        "TransformerWinding",
        "low",
        "d",
        "TransformerWinding.MemberOf_PowerTransformer=#transformer TransformerWinding.windingType=@secondary "
        "TransformerWinding.ratedKV=21",
    )
    + listing(
        "TransformerWinding",
        "high",
        "c",
        "TransformerWinding.windingType=@primary TransformerWinding.ratedKV=110 "
        "TransformerWinding.r=1 TransformerWinding.x=30",
    )
    + TAP
    + listing("CustomerLoad", "load", "d")
    + listing(
        "Compensator",
        "capacitor",
        "d",
        "Compensator.compensatorType=@shunt Compensator.mVArPerSection=2 Compensator.nominalkV=20 "
        "Compensator.maximumSections=2 Compensator.normalSections=1",
    )
)
