"""The short names of the profiles that a header lists."""

from cimems.cim.provenance import Document

# The first word that a profile's address holds names it.
_SHORT_NAMES = {
    "equipmentboundary": "EQ_BD",
    "topologyboundary": "TP_BD",
    "operation": "OP",
    "shortcircuit": "SC",
    "equipment": "EQ",
    "steadystatehypothesis": "SSH",
    "topology": "TP",
    "statevariable": "SV",
    "diagramlayout": "DL",
    "geographicallocation": "GL",
    "dynamics": "DY",
    "contingency": "CO",
}


def profile_names(document: Document) -> list[str]:
    """Such as ["EQ", "SC"]. A profile that is not known keeps its address."""
    names = (
        next((short for word, short in _SHORT_NAMES.items() if word in profile.lower()), profile)
        for profile in document.profiles
        if profile
    )
    return list(dict.fromkeys(names))
