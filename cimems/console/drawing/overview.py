"""Chooses a layout for the whole grid, and gives every site a position in it."""

from __future__ import annotations

import numpy as np

from cimems import cim
from cimems.console.drawing.atlas import Atlas
from cimems.console.drawing.auto_layout import SPACING, completed, laid_out, spread
from cimems.console.drawing.stated_positions import distinct_count, stated_positions

AUTOMATIC = "automatic"
_LARGE = 300  # sites


def layout_names(atlas: Atlas) -> list[str]:
    """Best first. A stated layout is offered if it places at least half of the sites."""
    counts = {name: distinct_count(positions) for name, positions in _stated(atlas).items()}
    share = {name: count / max(len(atlas.sites), 1) for name, count in counts.items()}
    usable = [name for name in counts if name == "edited" or (share[name] >= 0.5 and counts[name] > 1)]
    return [*sorted(usable, key=lambda name: name != "edited" and share[name] < 0.8), AUTOMATIC]


def site_positions(atlas: Atlas, layout: str | None = None) -> np.ndarray:
    names = layout_names(atlas)
    if (layout := layout or names[0]) not in names:
        raise cim.OptionError(f"This model has no layout '{layout}'. Use {', '.join(names)}.", "bad-option")
    if layout not in atlas.cache:
        atlas.cache[layout] = _positions(atlas, layout)
    return atlas.cache[layout]


def _stated(atlas: Atlas) -> dict[str, np.ndarray]:
    if "stated" not in atlas.cache:
        atlas.cache["stated"] = stated_positions(atlas)
    return atlas.cache["stated"]


def _positions(atlas: Atlas, layout: str) -> np.ndarray:
    shortest: dict[tuple[int, int], float] = {}
    for link in atlas.links:
        item, pair = atlas.wiring.equipment[link.equipment], (min(link.sites), max(link.sites))
        shortest[pair] = min(shortest.get(pair, np.inf), abs(getattr(item, "x_ohm", None) or 0.0))
    pairs = np.array(list(shortest), dtype=np.int64).reshape(-1, 2)
    if layout == AUTOMATIC:
        lengths = _lengths(len(atlas.sites), pairs, np.array(list(shortest.values())))
        return spread(laid_out(len(atlas.sites), pairs, lengths), 0.5 * SPACING)
    positions = _stated(atlas)[layout]
    if layout == "edited":
        return completed(positions, pairs)
    spans = np.hypot(*(positions[pairs[:, 0]] - positions[pairs[:, 1]]).T)
    extent = np.nanmax(np.nanmax(positions, axis=0) - np.nanmin(positions, axis=0))
    usual = np.median(spans[spans > 0]) if (spans > 0).any() else extent / np.sqrt(len(positions))
    return spread(completed((positions - np.nanmin(positions, axis=0)) * SPACING / usual, pairs), 0.4 * SPACING)


def _lengths(count: int, pairs: np.ndarray, x_ohm: np.ndarray) -> np.ndarray:
    """A line's reactance grows with its length, so a large grid comes out much like its map. A small one needs room."""
    if count > _LARGE and (x_ohm > 0).any():
        return 1.4 * np.clip(x_ohm / np.median(x_ohm[x_ohm > 0]), 0.3, 30) ** 0.75
    degree = np.bincount(pairs.ravel(), minlength=count)
    return 0.6 + 0.2 * np.sqrt(degree[pairs].sum(axis=1))
