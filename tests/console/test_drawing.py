"""A diagram must show the model's connections and no others."""

import random
from itertools import combinations, pairwise

import networkx
import numpy as np
import pytest

import cimems
from cimems import cim
from cimems.console.drawing.atlas import Atlas
from cimems.console.drawing.auto_layout import laid_out
from cimems.console.drawing.one_line import OneLine
from cimems.console.drawing.overview import layout_names, site_positions
from tests.support.shared import case_network


def strokes_of(drawing):
    """As (node, left, top, right, bottom, is_busbar)."""
    found = [(bar.node, bar.left, bar.y, bar.right, bar.y, True) for bar in drawing.bars]
    for wire in drawing.wires:
        for (x1, y1), (x2, y2) in pairwise(wire.points):
            assert x1 == x2 or y1 == y2
            found.append((wire.node, min(x1, x2), min(y1, y2), max(x1, x2), max(y1, y2), False))
    return found


def crossings_in(atlas, site):
    """Reads the drawing as an engineer would, and counts where wires cross. Passing a busbar is no crossing."""
    drawing = OneLine(atlas, site)
    strokes, symbols = strokes_of(drawing), {(one.x, one.y): one for one in drawing.symbols}
    joined, crossings = networkx.empty_graph(len(strokes)), 0
    for (i, a), (j, b) in combinations(enumerate(strokes), 2):
        left, top, right, bottom = max(a[1], b[1]), max(a[2], b[2]), min(a[3], b[3]), min(a[4], b[4])
        if left > right or top > bottom:
            continue
        if a[0] == b[0]:
            joined.add_edge(i, j)
        elif (left, top) not in symbols:
            is_clean = (left, top) == (right, bottom) and all((left, top) not in (s[1:3], s[3:5]) for s in (a, b))
            assert is_clean, f"two nodes touch in {atlas.sites[site].name}"
            crossings += not (a[5] or b[5])
    assert sorted(strokes[min(part)][0] for part in networkx.connected_components(joined)) == sorted(
        atlas.sites[site].nodes
    )

    shown = sorted(end for symbol in drawing.symbols for end in symbol.terminals)
    owned = (end for node in atlas.sites[site].nodes for end in atlas.node_terminals[node])
    assert shown == sorted(end for end in owned if not isinstance(atlas.equipment_at(end), cim.Connector))
    for one in drawing.symbols:
        near = {s[0] for s in strokes if s[1] - 15 <= one.x <= s[3] + 15 and s[2] <= one.y <= s[4]}
        assert near >= {atlas.terminal_node[end] for end in one.terminals}
    for a, b in combinations(drawing.symbols, 2):
        assert max(abs(a.x - b.x), abs(a.y - b.y)) >= 24, f"two symbols overlap in {atlas.sites[site].name}"
    return crossings


def yard(switches, bars, feeders):
    builder = cimems.NetworkBuilder()
    for name in dict.fromkeys("".join([*switches, bars, feeders])):
        builder.node(name, 110, substation="S")
    for number, name in enumerate(bars):
        builder.busbar(f"bar{number}", name)
    for number, pair in enumerate(switches):
        builder.breaker(f"switch{number}", *pair)
    for number, name in enumerate(feeders):
        builder.load(f"load{number}", name)
    return Atlas(builder.network)


@pytest.mark.parametrize(
    ("switches", "bars", "feeders"),
    [
        pytest.param("Aa Ba ab Ac Bc cd Ae ef fB", "AB", "bd", id="double busbar"),
        pytest.param("Aa Ba ab bc Cc Ad Bd de ef Cf", "ABC", "cf", id="transfer busbar"),
        pytest.param("Aa ab bB Ac cd dB", "AB", "abcd", id="breaker and a half"),
        pytest.param("Aa ac Bb bc", "AB", "c", id="double breaker"),
        pytest.param("Aa Ba Ab Bb Ac Bc AB", "", "abc", id="no busbar sections"),
        pytest.param("ab bc cd da", "", "abcd", id="ring"),
        pytest.param("AB BC Aa Bb Cc", "ABC", "abc", id="three sections"),
    ],
)
def test_the_usual_arrangements_have_no_crossing(switches, bars, feeders):
    assert crossings_in(yard(switches.split(), bars, feeders), 0) == 0


def test_any_arrangement_is_drawn_truly():
    for seed in range(150):
        draw = random.Random(seed)
        switches = [draw.sample("ABCabcde", 2) for _ in range(draw.randint(1, 10))]
        crossings_in(yard(list(map("".join, switches)), "ABC"[: seed % 4], "".join(draw.choices("Aabcde", k=3))), 0)


@pytest.mark.parametrize(
    "case", ["microgrid-assembled", "microgrid-t4-node-breaker", "nordic44-cgmes3", "svedala-cgmes3"]
)
def test_public_substations_are_drawn_truly(case):
    atlas = Atlas(case_network(f"cim/{case}"))
    assert sum(crossings_in(atlas, site) for site in range(len(atlas.sites))) == 0


def test_a_map_has_north_on_top():
    atlas = Atlas(case_network("cim/nordic44-cgmes3"))
    assert layout_names(atlas) == ["geographic", "diagram", "automatic"]
    at = dict(zip((site.name for site in atlas.sites), site_positions(atlas), strict=True))
    assert at["PORJUS"][1] < at["OSLO"][1] < at["MALMO"][1]
    assert at["KRISTIANSAND"][0] < at["OSLO"][0] < at["HELSINKI"][0]


@pytest.mark.parametrize("side", [6, 20])
def test_a_lattice_unfolds(side):
    pairs = np.array(networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(side, side)).edges)
    at = laid_out(side**2 + 1, pairs, np.ones(len(pairs))) @ (1, 1j)
    lengths, apart = abs(at[pairs[:, 0]] - at[pairs[:, 1]]), abs(at[:, None] - at) + np.diag(np.full(len(at), np.inf))
    assert lengths.max() < 2 * apart.min()
