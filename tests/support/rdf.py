"""Writes small CIM files for the readers' tests."""

import io
import zipfile

import cimems

CIM16 = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
CIM100 = "http://iec.ch/TC57/CIM100#"
PROFILES = {
    "EQ": "EquipmentCore/3/1",
    "EQ_BD": "EquipmentBoundary/3/1",
    "SSH": "SteadyStateHypothesis/1/1",
    "TP": "Topology/4/1",
    "SV": "StateVariables/4/1",
}


def element(cls, id, properties=""):
    """`properties` is "Class.name=value ...". A value that starts with # is a reference, and so is such an id."""
    lines = []
    for name, _, value in (pair.partition("=") for pair in properties.split()):
        if value.startswith("#"):
            lines.append(f'<cim:{name} rdf:resource="#_{value[1:]}"/>')
        elif value.startswith("@"):
            lines.append(f'<cim:{name} rdf:resource="{CIM16}Kind.{value[1:]}"/>')
        else:
            lines.append(f"<cim:{name}>{value}</cim:{name}>")
    tag = f"cim:{cls}" if cls else "rdf:Description"
    identity = f'rdf:about="#_{id[1:]}"' if id.startswith("#") else f'rdf:ID="_{id}"'
    return "\n".join([f"<{tag} {identity}>", *lines, f"</{tag}>\n"])


def equipment(cls, id, nodes, properties=""):
    """With a terminal `<id>-t<end>` on each ConnectivityNode."""
    terminals = [
        element(
            "Terminal",
            f"{id}-t{end}",
            f"ACDCTerminal.sequenceNumber={end} Terminal.ConductingEquipment=#{id} Terminal.ConnectivityNode=#{node}",
        )
        for end, node in enumerate(nodes.split(), start=1)
    ]
    return element(cls, id, properties) + "".join(terminals)


def header(profile, id, *, time="2025-03-01T10:00:00Z", depends="", supersedes="", inside=None):
    """With `inside`, a difference model."""
    tag = "md:FullModel" if inside is None else "dm:DifferenceModel"
    links = [("DependentOn", other) for other in depends.split()] + [("Supersedes", s) for s in supersedes.split()]
    return (
        f'<{tag} rdf:about="urn:uuid:{id}"><md:Model.scenarioTime>{time}</md:Model.scenarioTime>'
        f"<md:Model.profile>http://entsoe.eu/CIM/{PROFILES[profile]}</md:Model.profile>"
        + "".join(f'<md:Model.{name} rdf:resource="urn:uuid:{other}"/>' for name, other in links)
        + f"{inside or ''}</{tag}>\n"
    )


def document(*parts, namespace=CIM16):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="{namespace}" '
        'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" xmlns:acme="http://example.com/acme#" '
        'xmlns:dm="http://iec.ch/TC57/61970-552/DifferenceModel/1#">\n'
        f"{''.join(parts).replace(CIM16, namespace)}</rdf:RDF>\n"
    )


def level(id, kv, nodes):
    return (
        element("BaseVoltage", f"{id}-base", f"BaseVoltage.nominalVoltage={kv}")
        + element("VoltageLevel", id, f"VoltageLevel.BaseVoltage=#{id}-base")
        + "".join(
            element("ConnectivityNode", node, f"ConnectivityNode.ConnectivityNodeContainer=#{id}")
            for node in nodes.split()
        )
    )


def winding(transformer, end, properties):
    return element(
        "PowerTransformerEnd",
        f"{transformer}-{end}",
        f"PowerTransformerEnd.PowerTransformer=#{transformer} TransformerEnd.Terminal=#{transformer}-t{end} "
        f"TransformerEnd.endNumber={end} {properties}",
    )


# A machine at a, a breaker to b, a line to c, and a transformer to a load and a capacitor at d.
GRID = (
    level("hv", 110, "a b c")
    + level("mv", 20, "d")
    + equipment("SynchronousMachine", "machine", "a")
    + equipment("Breaker", "breaker", "a b", "Switch.normalOpen=false")
    + equipment(
        "ACLineSegment",
        "line",
        "b c",
        "IdentifiedObject.name=Málaga ACLineSegment.r=2 ACLineSegment.x=10 ACLineSegment.bch=0.0001",
    )
    + equipment("PowerTransformer", "transformer", "c d")
    + winding("transformer", 1, "PowerTransformerEnd.ratedU=110 PowerTransformerEnd.r=1 PowerTransformerEnd.x=30")
    + winding("transformer", 2, "PowerTransformerEnd.ratedU=21 PowerTransformerEnd.r=0 PowerTransformerEnd.x=0")
    + element(
        "RatioTapChanger",
        "tap",
        "RatioTapChanger.TransformerEnd=#transformer-1 RatioTapChanger.stepVoltageIncrement=1.25 "
        "TapChanger.lowStep=1 TapChanger.highStep=17 TapChanger.neutralStep=9 TapChanger.normalStep=11",
    )
    + equipment("EnergyConsumer", "load", "d")
    + equipment(
        "LinearShuntCompensator",
        "capacitor",
        "d",
        "LinearShuntCompensator.bPerSection=0.005 ShuntCompensator.maximumSections=2 ShuntCompensator.normalSections=1",
    )
)
STATE = (
    element("Breaker", "#breaker", "Switch.open=false")
    + element("EnergyConsumer", "#load", "EnergyConsumer.p=12 EnergyConsumer.q=3")
    + element("RatioTapChanger", "#tap", "TapChanger.step=11")
)
EQ = document(header("EQ", "eq"), GRID)
SSH = document(header("SSH", "ssh", depends="eq"), STATE)


def zipped(**files):
    """`a_xml="…"` is the member a.xml."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(".".join(name.rsplit("_", 1)), content)
    return data.getvalue()


def saved(folder, *contents):
    """As 1.xml, 2.xml and so on. A zip is known by its content, not by its name."""
    paths = [folder / f"{number}.xml" for number in range(1, len(contents) + 1)]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return paths


def loaded(folder, *contents, **options):
    return cimems.load(*saved(folder, *contents), **options)


def changed(text, old, new):
    assert old in text, old
    return text.replace(old, new, 1)


def codes(found, severity=None):
    return [diagnostic.code for diagnostic in found.diagnostics if severity in (None, diagnostic.severity)]
