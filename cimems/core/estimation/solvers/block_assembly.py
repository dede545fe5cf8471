"""Kernels that move between the rows of a Jacobian and the 4×4 blocks of Hachtel's matrix.

They share their first arguments: a BlockLayout's `arrays`, the `derivatives` (entries, 2), each row's `scale`,
and `free` (blocks on the diagonal, 2).
"""

from numpy import ndarray

from cimems.core.sparse.jit import kernel

# A row that is left out stays in its slot at a weight that changes nothing. The inverse then holds C·hᵀ for it.
_TRACE = 1e-40


@kernel
def assemble(
    layout: tuple, derivatives: ndarray, scale: ndarray, free: ndarray, soft: ndarray, blocks: ndarray
) -> None:
    """Add aᵀ·a of each folded row, and a with −soft of each row in a slot, to `blocks`, which must be zero."""
    starts, rank, is_folded, pair_blocks, slot, host, host_blocks = layout
    for k in range(len(free)):
        blocks[k, 2, 2] = blocks[k, 3, 3] = -1.0
    pair = link = 0
    for row in range(len(slot)):
        if is_folded[row]:
            weight = scale[row] * scale[row]
            for entry in range(starts[row], starts[row + 1]):
                k = rank[entry]
                a, b = weight * derivatives[entry, 0] * free[k, 0], weight * derivatives[entry, 1] * free[k, 1]
                blocks[k, 0, 0] += a * derivatives[entry, 0]
                blocks[k, 0, 1] += a * derivatives[entry, 1] * free[k, 1]
                blocks[k, 1, 1] += b * derivatives[entry, 1]
                for other in range(starts[row], entry):
                    j, at = rank[other], pair_blocks[pair]
                    c, d = derivatives[other, 0] * free[j, 0], derivatives[other, 1] * free[j, 1]
                    blocks[at, 0, 0] += a * c
                    blocks[at, 0, 1] += a * d if k > j else b * c
                    blocks[at, 1, 0] += b * c if k > j else a * d
                    blocks[at, 1, 1] += b * d
                    pair += 1
        if slot[row]:
            own, s, weight = host[row], slot[row], max(scale[row], _TRACE)
            blocks[own, s, s] = -soft[row]
            for entry in range(starts[row], starts[row + 1]):
                k, at = rank[entry], host_blocks[link]
                a, b = weight * derivatives[entry, 0] * free[k, 0], weight * derivatives[entry, 1] * free[k, 1]
                if k >= own:
                    blocks[at, 0, s], blocks[at, 1, s] = a, b
                if k <= own:
                    blocks[at, s, 0], blocks[at, s, 1] = a, b
                link += 1
    for k in range(len(free)):
        blocks[k, 0, 0] += 1 - free[k, 0]
        blocks[k, 1, 1] += 1 - free[k, 1]
        blocks[k, 1, 0] = blocks[k, 0, 1]


@kernel
def fold(
    layout: tuple, derivatives: ndarray, scale: ndarray, free: ndarray,
    node_rank: ndarray, state_side: ndarray, row_side: ndarray, side: ndarray,
) -> None:  # fmt: skip
    """Fill `side` (blocks, 4), which must be zero: state_side + Aᵀ·row_side of the folded rows, then the slots."""
    starts, rank, is_folded, _, slot, host, _ = layout
    for row in range(len(slot)):
        if row_side[row] == 0:
            continue
        if slot[row]:
            side[host[row], slot[row]] = row_side[row]
        if is_folded[row]:
            pull = scale[row] * row_side[row]
            for entry in range(starts[row], starts[row + 1]):
                side[rank[entry], 0] += pull * derivatives[entry, 0]
                side[rank[entry], 1] += pull * derivatives[entry, 1]
    for node in range(len(node_rank)):
        for a in range(2):
            side[node_rank[node], a] = (side[node_rank[node], a] + state_side[node, a]) * free[node_rank[node], a]


@kernel
def unfold(
    layout: tuple, derivatives: ndarray, scale: ndarray, free: ndarray,
    node_rank: ndarray, solution: ndarray, row_side: ndarray, states: ndarray, multipliers: ndarray,
) -> None:  # fmt: skip
    """Fill `states` and `multipliers` from `solution` (blocks, 4). Without a slot a multiplier is a·x − row_side."""
    starts, rank, _, _, slot, host, _ = layout
    for node in range(len(node_rank)):
        states[node, 0], states[node, 1] = solution[node_rank[node], 0], solution[node_rank[node], 1]
    for row in range(len(slot)):
        if slot[row]:
            multipliers[row] = solution[host[row], slot[row]] if scale[row] else -row_side[row]
            continue
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += derivatives[entry, 0] * solution[rank[entry], 0] + derivatives[entry, 1] * solution[rank[entry], 1]
        multipliers[row] = scale[row] * total - row_side[row]


@kernel
def row_variances(
    layout: tuple, derivatives: ndarray, scale: ndarray, free: ndarray, inverse: ndarray, variances: ndarray
) -> None:
    """Fill `variances` with h·C·hᵀ of each row: from C if it is folded, else from its slot's column, scale·C·hᵀ."""
    starts, rank, is_folded, pair_blocks, slot, host, host_blocks = layout
    pair = link = 0
    for row in range(len(slot)):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            k = rank[entry]
            a, b = derivatives[entry, 0] * free[k, 0], derivatives[entry, 1] * free[k, 1]
            if is_folded[row]:
                total += (
                    a * a * inverse[k, 0, 0] + a * b * (inverse[k, 0, 1] + inverse[k, 1, 0]) + b * b * inverse[k, 1, 1]
                )
                for other in range(starts[row], entry):
                    j, at = rank[other], pair_blocks[pair]
                    c, d = derivatives[other, 0] * free[j, 0], derivatives[other, 1] * free[j, 1]
                    upper, lower = (a * d, b * c) if k > j else (b * c, a * d)
                    total += 2 * (a * c * inverse[at, 0, 0] + b * d * inverse[at, 1, 1])
                    total += 2 * (upper * inverse[at, 0, 1] + lower * inverse[at, 1, 0])
                    pair += 1
            elif k >= host[row]:
                total += a * inverse[host_blocks[link], 0, slot[row]] + b * inverse[host_blocks[link], 1, slot[row]]
            else:
                total += a * inverse[host_blocks[link], slot[row], 0] + b * inverse[host_blocks[link], slot[row], 1]
            link += slot[row] > 0
        variances[row] = total if is_folded[row] else total / max(scale[row], _TRACE)
