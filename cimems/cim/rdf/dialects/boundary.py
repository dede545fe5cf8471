"""Before CGMES, nothing in a boundary set says that it is one."""

from __future__ import annotations

from cimems.cim import classes as cim
from cimems.cim.rdf.dialects.kept import fill
from cimems.cim.rdf.store import Store


def mark_boundary_nodes(store: Store) -> None:
    """A file without a profile that defines a minority of the nodes, and says nothing of terminals, is such a set."""
    unnamed = {document for document in store.network.documents if not document.profiles}
    for origin in store.all_origins():
        if any("Terminal" in tag.rpartition("}")[2] for tag in (origin.class_tag, *origin.property_tags)):
            unnamed.discard(origin.document)
    for cls in (cim.ConnectivityNode, cim.TopologicalNode) if unnamed else ():
        nodes = store.of_class(cls)
        apart = [node for node in nodes if node._origins and node._origins[0].document in unnamed]
        for node in apart if 2 * len(apart) < len(nodes) else ():
            fill(node, boundary_point=True)
