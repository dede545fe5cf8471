"""Short ways to change a scan and to ask a result."""

import numpy as np


def with_values(scan, new_values):
    """By reading id. A function gets the old value."""
    values, ids = scan.values.copy(), scan.ids.tolist()
    for name, new in new_values.items():
        values[ids.index(name)] = new(values[ids.index(name)]) if callable(new) else new
    return scan.with_values(values)


def left_out(result):
    readings = result.columns("measurements")
    return set(readings["id"][np.isin(readings["status"], ("rejected", "replaced"))])


def notes(result, code):
    return [note for note in result.diagnostics if note.code == code]
