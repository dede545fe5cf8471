import gc
import re
from itertools import permutations

import pytest

import cimems
from cimems import cim
from cimems.topology import TopologicalProcessor
from tests.support.cgmes import objects_of
from tests.support.rdf import (
    CIM100,
    EQ,
    GRID,
    SSH,
    STATE,
    changed,
    codes,
    document,
    element,
    equipment,
    header,
    level,
    loaded,
    saved,
    zipped,
)

WHOLE = document(GRID, STATE)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return objects_of(loaded(tmp_path_factory.mktemp("clean"), EQ, SSH))


def test_profiles_merge_into_typed_and_linked_objects(tmp_path):
    network = loaded(tmp_path, EQ, SSH)
    line, load = network["Málaga"], network["load"]
    assert (type(line), line.r_ohm, line.x_ohm, line.bch_siemens) == (cim.ACLineSegment, 2, 10, 1e-4)
    assert [terminal.node.id for terminal in line.terminals] == ["b", "c"]
    assert (load.p_mw, network["tap"].step, network["breaker"].open) == (12, 11, False)
    assert load.terminals[0].node.voltage_level.base_voltage.nominal_kv == 20
    assert network.diagnostics == []
    assert gc.isenabled()


def declared(encoding):
    return changed(WHOLE, "UTF-8", encoding)


FORMS = {
    "reversed": [SSH, EQ],
    "zip": [zipped(b_xml=EQ, a_xml=SSH, readme_txt="Not XML")],
    "nested zips": [zipped(a_zip=zipped(b_zip=zipped(ssh_XML=SSH)), eq_rdf=EQ)],
    "the same file twice": [zipped(eq_xml=EQ, ssh_xml=SSH), EQ],
    "one file": [WHOLE],
    "one file, state first": [document(STATE, GRID)],
    "no headers": [document(STATE), document(GRID)],
    "no profile": [re.sub("<md:Model.profile>.*</md:Model.profile>", "", text) for text in (SSH, EQ)],
    "cim100": [document(GRID, STATE, namespace=CIM100)],
    "urn:uuid": [re.sub('rdf:(?:ID|about)="#?_', 'rdf:about="urn:uuid:', WHOLE).replace('"#_', '"urn:uuid:')],
    "no underscores": [WHOLE.replace('"_', '"').replace('"#_', '"#')],
    "references into a file": [WHOLE.replace('"#_', '"http://example.com/grid.xml#_')],
    "untyped descriptions": [document(re.sub(r"cim:\w+(?=[ >])", "rdf:Description", STATE), GRID)],
    "rdf:type": [
        changed(
            changed(WHOLE, '<cim:EnergyConsumer rdf:ID="_load">', '<rdf:Description rdf:ID="_load">'),
            "</cim:EnergyConsumer>",
            f'<rdf:type rdf:resource="{CIM100}EnergyConsumer"/></rdf:Description>',
        )
    ],
    "properties as attributes": [
        changed(
            changed(WHOLE, "<cim:ACLineSegment.r>2</cim:ACLineSegment.r>", ""),
            'rdf:ID="_line"',
            'rdf:ID="_line" cim:ACLineSegment.r="2"',
        )
    ],
    "nested objects": [
        changed(
            changed(WHOLE, base := element("BaseVoltage", "hv-base", "BaseVoltage.nominalVoltage=110"), ""),
            '<cim:VoltageLevel.BaseVoltage rdf:resource="#_hv-base"/>',
            f"<cim:VoltageLevel.BaseVoltage>{base}</cim:VoltageLevel.BaseVoltage>",
        )
    ],
    "wrapped values": [
        changed(WHOLE, "x>10<", "x><cim:Reactance><cim:Reactance.value>10</cim:Reactance.value></cim:Reactance><")
    ],
    "processing instructions": [changed(WHOLE, "x>10<", "x><?a?>1<?b c?>0<").replace("\n<", "\n<?iec61970-552 a?><")],
    "many instructions": [changed(WHOLE, "x>10<", "x>1<?a?>0<").replace("\n<cim:", "\n" + "<?a?>" * 5000 + "<cim:")],
    "comments": [changed(WHOLE, "x>10<", "x><!-- <!DOCTYPE> -->1<!-- c -->0<").replace("\n<", "\n<!-- c --><")],
    "spaces and case": [changed(WHOLE, "x>10<", "x> 1.0E+1\n<").replace(">false<", "> FALSE <")],
    "other prefixes": [WHOLE.replace("cim:", "").replace(":cim=", "=").replace("rdf:", "r:").replace(":rdf=", ":r=")],
    "blank lines first": ["\r\n \r\n" + WHOLE.replace("\n", "\r\n")],
    "bom": [WHOLE.encode("utf-8-sig")],
    "utf-16": [declared("UTF-16").encode("utf-16")],
    "utf-16, declared as utf-8": [WHOLE.encode("utf-16")],
    "utf-8, declared as utf-16": [declared("utf-16")],
    "utf-8, declared as latin-1": [declared("ISO-8859-1")],
    "latin-1": [declared("ISO-8859-1").encode("latin-1")],
    "windows-1250": [declared("windows-1250").encode("cp1250")],
    "gb2312": [declared("GB2312").encode("gbk")],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_model_reads_alike_in_every_form(tmp_path, expected, form):
    network = loaded(tmp_path, *FORMS[form])
    assert objects_of(network) == expected
    assert network.diagnostics == []


def test_a_folder_is_searched_and_what_is_not_cim_is_left_out(tmp_path, expected):
    (tmp_path / "inner").mkdir()
    saved(tmp_path / "inner", EQ, "<manifest/>")
    (tmp_path / "state.ZIP").write_bytes(zipped(ssh_xml=SSH))
    (tmp_path / "._state.xml").write_bytes(b"\0\5\x16\7")
    network = cimems.load(tmp_path)
    assert (objects_of(network), codes(network)) == (expected, ["not-cim"])


def test_a_file_saved_in_another_code_page_than_it_declares_is_read_and_named(tmp_path, expected):
    network = loaded(tmp_path, WHOLE.encode("cp1252"))
    assert (objects_of(network), codes(network)) == (expected, ["bad-encoding"])


def test_letters_that_straddle_the_chunks_of_a_large_file_stay_whole(tmp_path):
    stations = [element("Substation", f"s{n}", f"IdentifiedObject.name={'變' * 50}") for n in range(1500)]
    network = loaded(tmp_path, document(*stations))
    assert [station.name for station in network] == ["變" * 50] * 1500


def test_vendor_extensions_are_kept_and_never_interpreted(tmp_path):
    own = "<acme:ACLineSegment.x>99</acme:ACLineSegment.x><acme:tag>1</acme:tag><acme:tag>2</acme:tag><id>7</id>"
    gadget = '<acme:Breaker rdf:ID="_gadget"><acme:part><acme:size>3</acme:size></acme:part></acme:Breaker>'
    network = loaded(tmp_path, document(changed(GRID, "<cim:ACLineSegment.r>", f"{own}<cim:ACLineSegment.r>"), gadget))
    acme = "{http://example.com/acme#}"
    assert (network["line"].x_ohm, network["line"].id) == (10, "line")
    assert network["line"].extra == {f"{acme}ACLineSegment.x": "99", f"{acme}tag": ["1", "2"], "{}id": "7"}
    assert isinstance(network["gadget"], cim.UnmodelledObject)
    assert "<acme:size>3<" in network["gadget"].extra[f"{acme}part"]


def test_eq_alone_stands_at_its_normal_positions(tmp_path):
    network = loaded(tmp_path, EQ)
    assert codes(network) == ["no-ssh"]
    assert TopologicalProcessor(network).process().positions.tap_steps.tolist() == [11]


def test_pasted_profiles_keep_all_their_headers(tmp_path):
    parts = header("EQ_BD", "bd"), header("EQ", "eq"), GRID, header("SSH", "ssh"), STATE
    (file,) = loaded(tmp_path, document(*parts)).documents
    assert (len(file.profiles), file.is_boundary) == (3, False)


def test_utilities_merge_at_their_boundary_in_any_order(tmp_path):
    def utility(name, nodes):
        lines = [
            equipment("ACLineSegment", f"{name}-{x}", f"{name}-bus {x}", "ACLineSegment.r=1 ACLineSegment.x=5")
            for x in nodes
        ]
        source = equipment("SynchronousMachine", f"{name}-machine", f"{name}-bus")
        return document(header("EQ", name), level(name, 400, f"{name}-bus"), source, *lines)

    boundaries = [document(header("EQ_BD", x), element("ConnectivityNode", x)) for x in ("x1", "x2")]
    for files in permutations([utility("east", ["x1", "x2"]), utility("west", ["x1", "x2"]), *boundaries]):
        topology = TopologicalProcessor(loaded(tmp_path, *files)).process().topology
        assert (topology.bus_count, topology.branch_count, topology.island_count) == (4, 4, 1)


def test_only_rdf_resource_makes_a_link_whatever_other_attributes_there_are(tmp_path):
    def node(name, attributes):
        link = f"<cim:ConnectivityNode.ConnectivityNodeContainer {attributes}/>"
        return f'<cim:ConnectivityNode rdf:ID="_{name}">{link}</cim:ConnectivityNode>'

    nodes = node("noted", 'acme:was="#_mv" rdf:resource="#_hv"'), node("unlinked", 'acme:was="#_mv"')
    network = loaded(tmp_path, document(GRID, *nodes))
    assert network["noted"].container is network["hv"]
    assert network["unlinked"].container is None
