"""The writer's tables against the schemas, so that a field added to a class cannot be lost or misplaced."""

import pytest

from cimems.cim.cgmes import schema
from cimems.cim.cgmes.versions import CGMES_2, CGMES_3, Profile
from cimems.cim.classes.base import CLASSES
from tests.support.cgmes import allowed_properties

WITHOUT_A_PLACE = {
    "PowerTransformer.shunts_at_own_ends",  # written as equipment
    "StaticVarCompensator.p_mw",  # always zero
    *(f"PhaseTapChanger{kind}.table" for kind in ("Linear", "Symmetrical", "Asymmetrical")),  # refused
}


@pytest.mark.parametrize("version", [CGMES_2, CGMES_3], ids=["2.4.15", "3.0"])
def test_every_field_goes_to_a_profile_that_has_it_or_to_the_extension(version):
    misplaced = []
    for name, cls in CLASSES.items():
        is_concrete = allowed_properties(version.uris[schema.defining_profile(name)], version.namespace + name)
        for field in cls.fields.values() if is_concrete and name != "TapChangerTablePoint" else ():
            if field.role == "backlink" or f"{name}.{field.name}" in WITHOUT_A_PLACE:
                continue
            if not field.cim_names:
                misplaced.append(f"{name}.{field.name} has no CIM name")
            elif (profile := schema.profile_of(version, name, field.cim_names[0])) is not Profile.EXT:
                described_as = schema.describing_class(cls(), profile, version)[1:].replace("}", "")
                allowed = allowed_properties(version.uris[profile], described_as) or ()
                if schema.tag_of(version, name, field)[1:].replace("}", "") not in allowed:
                    misplaced.append(f"{name}.{field.name} is not in {profile}")
    assert misplaced == [], "Give it a CIM name, and list that under its profile (or EXT) in cgmes/schema.py"
