"""Before CIM 15 each winding was equipment, with a terminal of its own, and the transformer had none."""

from __future__ import annotations

from typing import Any

from cimems.cim import classes as cim
from cimems.cim.rdf.dialects.kept import fill, kept_word, reference_to, written_as
from cimems.cim.rdf.store import Store

_END_NUMBERS = {"primary": 1, "secondary": 2, "tertiary": 3, "quaternary": 4}


def move_terminals_to_transformers(store: Store) -> None:
    windings = [item for item in written_as(store, "TransformerWinding") if isinstance(item, cim.PowerTransformerEnd)]
    for terminal in sorted(store.of_class(cim.Terminal), key=lambda terminal: terminal.sequence_number or 0):
        winding = store.target(terminal.__dict__.get("equipment"))
        if isinstance(winding, cim.PowerTransformerEnd):
            del terminal.__dict__["equipment"]
            fill(winding, terminal=reference_to(terminal))
            # A further terminal is the neutral, which carries no balanced current.
            if store.target(winding.terminal) is terminal:
                fill(terminal, equipment=winding.transformer)
    _number_ends(store, windings)
    for item in store.objects.values():
        name = "resource" if isinstance(item, cim.Measurement) else "equipment"
        if isinstance(item, cim.Measurement | cim.OperationalLimitSet):
            winding = store.target(item.__dict__.get(name))
            if isinstance(winding, cim.PowerTransformerEnd):
                item.__dict__[name] = winding.transformer
                fill(item, terminal=winding.terminal)


def _number_ends(store: Store, windings: list[cim.PowerTransformerEnd]) -> None:
    """By winding type, else from the highest voltage down."""
    by_transformer: dict[Any, list[cim.PowerTransformerEnd]] = {}
    for winding in windings:
        by_transformer.setdefault(store.target(winding.transformer), []).append(winding)

    def order(winding: cim.PowerTransformerEnd) -> tuple[int, float, str]:
        return (
            _END_NUMBERS.get(kept_word(winding, "TransformerWinding.windingType"), 9),
            -(winding.rated_kv or 0),
            winding.id,
        )

    for ends in by_transformer.values():
        for number, end in enumerate(sorted(ends, key=order), start=1):
            fill(end, end_number=number)
