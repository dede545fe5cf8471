import re
import zipfile

import pytest

from cimems import NetworkBuilder, cim
from cimems.cim.classes.base import CLASSES
from cimems.cim.rdf.names import links_opposite
from cimems.cim.rdf.older_names import INVERSE_ROLES, PROPERTY_NAMES
from tests.support.shared import case_path

CIM_NAMES = {name for cls in CLASSES.values() for field in cls.fields.values() for name in field.cim_names}


@pytest.fixture
def builder():
    builder = NetworkBuilder("small")
    builder.node("north", 110, substation="North")
    builder.node("south", 110, substation="South")
    builder.node("town", 20, substation="South")
    builder.line("Line Süd-1", "north", "south", r_ohm=2, x_ohm=10, limit_a=400)
    builder.transformer("T1", "south", "town", x_ohm=30)
    builder.generator("G1", "north", output_mw=12, target_kv=112, reference=True)
    builder.load("Mill", "town", p_mw=12, q_mvar=3)
    builder.shunt("C1", "town", section_mvar=2)
    return builder


@pytest.fixture(scope="module")
def schemas():
    with zipfile.ZipFile(case_path("cgmes-rdfs.zip")) as archive:
        text = "".join(archive.read(name).decode() for name in archive.namelist() if name.endswith(".rdf"))
    return re.findall(r'<rdf:Description rdf:about="[^"]*#([\w.]+)">(.*?)</rdf:Description>', text, re.DOTALL)


def test_links_work_in_both_directions():
    line, other = cim.ACLineSegment(id="#_line"), cim.ACLineSegment()
    terminal = cim.Terminal(equipment=line)
    meter = cim.Analog(terminal=terminal)
    assert (line.id, list(line.terminals), list(terminal.measurements)) == ("line", [terminal], [meter])
    terminal.equipment = other
    assert (list(line.terminals), list(other.terminals)) == ([], [terminal])


def test_a_wrong_link_or_attribute_is_refused():
    with pytest.raises(cim.ModelError, match="equipment must be a ConductingEquipment"):
        cim.Terminal(equipment=cim.Substation())
    with pytest.raises(AttributeError, match="x_ohm"):
        cim.ACLineSegment(x=1)


def test_the_builder_makes_cim_objects_in_cim_signs(builder):
    network = builder.network
    assert [terminal.node.id for terminal in network["T1"].terminals] == ["south", "town"]
    assert [(end.rated_kv, end.x_ohm) for end in network["T1"].ends] == [(110, 30), (20, 0)]
    assert (network["G1"].p_mw, network["Mill"].p_mw, network["G1"].control.target_value) == (-12, 12, 112)
    assert network["C1"].b_per_section_siemens == pytest.approx(2 / 20**2)
    assert network["Line Süd-1"].limit_sets[0].limits[0].value == 400
    assert [level.base_voltage.nominal_kv for level in network["substation-South"].voltage_levels] == [110, 20]


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda builder: builder.load("L", "twon"), "Did you mean 'town'"),
        (lambda builder: builder.load("Mill", "town"), "is taken"),
        (lambda builder: builder.load("L", "G1"), "is not a node"),
        (lambda builder: builder.node("n", 0), "must be positive"),
        (lambda builder: builder.transformer("T", "south", x_ohm=1), "two or three nodes"),
    ],
)
def test_the_builder_names_mistakes(builder, mistake, said):
    with pytest.raises(cim.CimemsError, match=said):
        mistake(builder)


@pytest.mark.parametrize(
    "key", ["Line Süd-1", "#_Line Süd-1", "urn:uuid:Line Süd-1", "LINE SÜD-1", " line\u00a0 Su\u0308d–1 "]
)
def test_an_object_is_found_by_any_spelling(builder, key):
    assert builder.network[key].x_ohm == 10


@pytest.mark.parametrize(
    ("name", "page"), [("Южная", "cp1251"), ("Łódź", "cp1250"), ("変電所", "cp932"), ("变电站", "gbk")]
)
def test_the_model_settles_which_code_page_a_name_was_saved_in(builder, tmp_path, name, page):
    from cimems import read_scan

    load = builder.load(name, "town")
    (tmp_path / "scan.csv").write_bytes(f"kind,at,value\np,{name},1\n".encode(page))
    assert builder.network[read_scan(tmp_path / "scan.csv").at[0]] is load


def test_an_exact_name_wins_and_a_shared_one_is_refused(builder):
    builder.load("MILL", "town")
    assert builder.network["Mill"].p_mw == 12
    with pytest.raises(cim.UnknownIdError, match="is shared by"):
        builder.network["mill"]


def test_ids_that_a_spreadsheet_spoiled_get_a_hint(builder):
    builder.load("00417", "town")
    assert "'00417'" in builder.network.suggestion("417")
    assert "Format that column as text" in builder.network.suggestion("1.17375E+17")


def test_removing_equipment_takes_its_terminals_and_links(builder):
    network, before = builder.network, builder.network.revision
    network.remove(network["Mill"])
    assert "Mill-t1" not in network
    assert [terminal.equipment.id for terminal in network["town"].terminals] == ["T1", "C1"]
    assert network.revision > before


def test_the_tables_of_other_names_point_to_properties_that_exist():
    assert set(PROPERTY_NAMES) | set(INVERSE_ROLES) <= CIM_NAMES


def test_every_association_of_the_schemas_is_read_from_its_other_end_too(schemas):
    roles = [
        (name, found[1]) for name, body in schemas if (found := re.search(r"inverseRoleName [^#]*#([\w.]+)", body))
    ]
    pairs = [(link, role) for link, role in roles if link in CIM_NAMES and not link.startswith("Diagram")]
    assert len(pairs) > 50
    assert [role for link, role in pairs if link not in links_opposite(f"{{http://iec.ch/TC57/CIM100#}}{role}")] == []


def test_every_class_of_ac_equipment_in_the_schemas_is_modelled(schemas):
    parents = {name: found[1] for name, body in schemas if (found := re.search(r"subClassOf [^#]*#(\w+)", body))}

    def conducts(name):
        return name == "ConductingEquipment" or (name in parents and conducts(parents[name]))

    concrete = {name for name, body in schemas if "#concrete" in body and conducts(name)}
    assert len(concrete) > 30
    assert concrete - set(CLASSES) == set()
