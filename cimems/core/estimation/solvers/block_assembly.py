"""Kernels that move between the rows of a Jacobian and the 4×4 blocks of Hachtel's matrix.

They share their first arguments. For each entry: its node's `rank`, the `block` between that node and the row's
anchor, and its two `derivatives`. For each row: where it `starts`, its `anchor`'s rank, its `scale`, and its `slot`
(2 or 3, or 0 if it is folded). `free` is (blocks on the diagonal, 2).
"""

from numpy import ndarray

from cimems.core.sparse.jit import kernel

# A row that is left out stays in its slot at a weight that changes nothing. The inverse then holds C·hᵀ for it.
_TRACE = 1e-40


@kernel
def assemble(
    starts: ndarray, rank: ndarray, block: ndarray, anchor: ndarray, slot: ndarray,
    derivatives: ndarray, scale: ndarray, free: ndarray, soft: ndarray, blocks: ndarray,
) -> None:  # fmt: skip
    """Add aᵀ·a of each folded row, and a with −soft of each other row, to `blocks`, which must be zero."""
    for k in range(len(free)):
        blocks[k, 0, 0], blocks[k, 1, 1] = 1 - free[k, 0], 1 - free[k, 1]
        blocks[k, 2, 2] = blocks[k, 3, 3] = -1.0
    for row in range(len(slot)):
        own, at = anchor[row], slot[row]
        weight = max(scale[row], _TRACE) if at else scale[row]
        first_a = first_b = 0.0
        if at:
            blocks[own, at, at] = -soft[row]
        for entry in range(starts[row], starts[row + 1]):
            k, pair = rank[entry], block[entry]
            a, b = weight * derivatives[entry, 0] * free[k, 0], weight * derivatives[entry, 1] * free[k, 1]
            if at:
                if k >= own:
                    blocks[pair, 0, at], blocks[pair, 1, at] = a, b
                if k <= own:
                    blocks[pair, at, 0], blocks[pair, at, 1] = a, b
                continue
            blocks[k, 0, 0] += a * a
            blocks[k, 0, 1] += a * b
            blocks[k, 1, 0] += a * b
            blocks[k, 1, 1] += b * b
            if k == own:
                first_a, first_b = a, b
            else:
                blocks[pair, 0, 0] += a * first_a
                blocks[pair, 0, 1] += a * first_b if k > own else b * first_a
                blocks[pair, 1, 0] += b * first_a if k > own else a * first_b
                blocks[pair, 1, 1] += b * first_b


@kernel
def fold(
    starts: ndarray, rank: ndarray, block: ndarray, anchor: ndarray, slot: ndarray,
    derivatives: ndarray, scale: ndarray, free: ndarray,
    node_rank: ndarray, state_side: ndarray, row_side: ndarray, side: ndarray,
) -> None:  # fmt: skip
    """Fill `side` (blocks, 4), which must be zero: state_side + Aᵀ·row_side of the folded rows, then the slots."""
    for row in range(len(slot)):
        if row_side[row] == 0:
            continue
        if slot[row]:
            side[anchor[row], slot[row]] = row_side[row]
            continue
        for entry in range(starts[row], starts[row + 1]):
            side[rank[entry], 0] += scale[row] * row_side[row] * derivatives[entry, 0]
            side[rank[entry], 1] += scale[row] * row_side[row] * derivatives[entry, 1]
    for node in range(len(node_rank)):
        for a in range(2):
            side[node_rank[node], a] = (side[node_rank[node], a] + state_side[node, a]) * free[node_rank[node], a]


@kernel
def unfold(
    starts: ndarray, rank: ndarray, block: ndarray, anchor: ndarray, slot: ndarray,
    derivatives: ndarray, scale: ndarray, free: ndarray,
    node_rank: ndarray, solution: ndarray, row_side: ndarray, states: ndarray, multipliers: ndarray,
) -> None:  # fmt: skip
    """Fill `states` and `multipliers` from `solution` (blocks, 4). A folded row's multiplier is a·x − row_side."""
    for node in range(len(node_rank)):
        states[node, 0], states[node, 1] = solution[node_rank[node], 0], solution[node_rank[node], 1]
    for row in range(len(slot)):
        if slot[row]:
            multipliers[row] = solution[anchor[row], slot[row]] if scale[row] else -row_side[row]
            continue
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += derivatives[entry, 0] * solution[rank[entry], 0] + derivatives[entry, 1] * solution[rank[entry], 1]
        multipliers[row] = scale[row] * total - row_side[row]


@kernel
def row_variances(
    starts: ndarray, rank: ndarray, block: ndarray, anchor: ndarray, slot: ndarray,
    derivatives: ndarray, scale: ndarray, free: ndarray, inverse: ndarray, variances: ndarray,
) -> None:  # fmt: skip
    """Fill `variances` with h·C·hᵀ of each row. A slot's column of the inverse is scale·C·hᵀ, and its own is −S."""
    for row in range(len(slot)):
        own, at = anchor[row], slot[row]
        total = first_a = first_b = 0.0
        for entry in range(starts[row], starts[row + 1]):
            k, z = rank[entry], inverse[block[entry]]
            a, b = derivatives[entry, 0] * free[k, 0], derivatives[entry, 1] * free[k, 1]
            if at:
                total += a * z[0, at] + b * z[1, at] if k >= own else a * z[at, 0] + b * z[at, 1]
                continue
            total += a * a * inverse[k, 0, 0] + a * b * (inverse[k, 0, 1] + inverse[k, 1, 0]) + b * b * inverse[k, 1, 1]
            if k == own:
                first_a, first_b = a, b
            else:
                across = a * first_b * z[0, 1] + b * first_a * z[1, 0]
                if k < own:
                    across = a * first_b * z[1, 0] + b * first_a * z[0, 1]
                total += 2 * (a * first_a * z[0, 0] + across + b * first_b * z[1, 1])
        variances[row] = total / max(scale[row], _TRACE) if at else total
