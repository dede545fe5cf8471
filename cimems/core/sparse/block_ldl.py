"""K = L·D·Lᵀ in 4×4 blocks, for matrices whose blocks hold two states and then two multipliers.

`blocks` is (n + entries, 4, 4): the n diagonal blocks, then those below the diagonal as a FactorPattern lists them.
"""

import numpy as np

from cimems.core.sparse.blocks import invert, subtract_product, subtract_transposed_product
from cimems.core.sparse.jit import kernel

# A singular pivot gets a term that balances the error it adds against the digits that its inverse would cancel.
# For a coupling a and a state known to within s = 0.003, that is a·√eps/s on a state and a·√eps·s on a multiplier.
_STATE_SHIFT, _MULTIPLIER_SHIFT = 3e-6, 3e-11


@kernel
def _invert_pivot(blocks: np.ndarray, k: int, first: int, last: int, work: np.ndarray, shift: np.ndarray) -> int:
    """Invert diagonal block k into `work`. Returns 1 if it had to be shifted, and -1 if that did not help."""
    shift[:] = 0.0
    for below in range(first, last):
        for a in range(2):
            shift[a] = max(shift[a], abs(blocks[below, 2, a]), abs(blocks[below, 3, a]))
            shift[2 + a] = max(shift[2 + a], abs(blocks[below, 0, 2 + a]), abs(blocks[below, 1, 2 + a]))
    is_sound = invert(blocks, k, work)
    for a in range(4):
        shift[a] *= _STATE_SHIFT if a < 2 else -_MULTIPLIER_SHIFT
        is_sound = is_sound and abs(work[a, 4 + a] * shift[a]) < 1
    if is_sound:
        return 0
    for a in range(4):
        blocks[k, a, a] += shift[a] + 1e-15 * blocks[k, a, a]
    return 1 if invert(blocks, k, work) else -1


@kernel
def factorize(starts: np.ndarray, rows: np.ndarray, blocks: np.ndarray) -> int:
    """Overwrite K with D⁻¹ on the diagonal and L below it. Returns the pivots shifted, or -1 if K is singular."""
    count = len(starts) - 1
    longest = 1
    for k in range(count):
        longest = max(longest, starts[k + 1] - starts[k])
    column, minus_inverse = np.empty((longest, 4, 4)), np.empty((1, 4, 4))
    work, shift = np.empty((4, 8)), np.empty(4)
    shifted = 0
    for k in range(count):
        first, last = starts[k], starts[k + 1]
        outcome = _invert_pivot(blocks, k, count + first, count + last, work, shift)
        if outcome < 0:
            return -1
        shifted += outcome
        for a in range(4):
            for b in range(4):
                blocks[k, a, b] = work[a, 4 + b]
                minus_inverse[0, a, b] = -work[a, 4 + b]
        for entry in range(first, last):
            for a in range(4):
                for b in range(4):
                    column[entry - first, b, a] = blocks[count + entry, a, b]
                    blocks[count + entry, a, b] = 0.0
            subtract_transposed_product(blocks, count + entry, column, entry - first, minus_inverse, 0)
        for entry in range(first, last):
            target = starts[rows[entry]]
            subtract_product(blocks, rows[entry], blocks, count + entry, column, entry - first)
            for below in range(entry + 1, last):
                while rows[target] != rows[below]:
                    target += 1
                subtract_product(blocks, count + target, blocks, count + below, column, entry - first)
    return shifted


@kernel
def solve(starts: np.ndarray, rows: np.ndarray, blocks: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x, of shape (n, 4), with K⁻¹·x."""
    count = len(starts) - 1
    for k in range(count):
        x0, x1, x2, x3 = x[k, 0], x[k, 1], x[k, 2], x[k, 3]
        if x0 == 0 and x1 == 0 and x2 == 0 and x3 == 0:
            continue
        for entry in range(starts[k], starts[k + 1]):
            row, at = rows[entry], count + entry
            for a in range(4):
                x[row, a] -= (
                    blocks[at, a, 0] * x0 + blocks[at, a, 1] * x1 + blocks[at, a, 2] * x2 + blocks[at, a, 3] * x3
                )
        for a in range(4):
            x[k, a] = blocks[k, a, 0] * x0 + blocks[k, a, 1] * x1 + blocks[k, a, 2] * x2 + blocks[k, a, 3] * x3
    for k in range(count - 1, -1, -1):
        x0, x1, x2, x3 = x[k, 0], x[k, 1], x[k, 2], x[k, 3]
        for entry in range(starts[k], starts[k + 1]):
            row, at = rows[entry], count + entry
            for a in range(4):
                x0 -= blocks[at, a, 0] * x[row, a]
                x1 -= blocks[at, a, 1] * x[row, a]
                x2 -= blocks[at, a, 2] * x[row, a]
                x3 -= blocks[at, a, 3] * x[row, a]
        x[k, 0], x[k, 1], x[k, 2], x[k, 3] = x0, x1, x2, x3


@kernel
def selected_inverse(starts: np.ndarray, rows: np.ndarray, blocks: np.ndarray, inverse: np.ndarray) -> None:
    """Fill `inverse`, which must be zero, with the blocks of Z = K⁻¹ that lie in the factor's pattern (Takahashi).

    Z[i, k] = −Σj Z[i, j]·L[j, k] and Z[k, k] = D⁻¹[k] − Σj L[j, k]ᵀ·Z[j, k], over the rows j of column k.
    """
    count = len(starts) - 1
    for k in range(count - 1, -1, -1):
        first, last = starts[k], starts[k + 1]
        for entry in range(first, last):
            known = starts[rows[entry]]
            subtract_product(inverse, count + entry, inverse, rows[entry], blocks, count + entry)
            for below in range(entry + 1, last):
                while rows[known] != rows[below]:
                    known += 1
                subtract_product(inverse, count + below, inverse, count + known, blocks, count + entry)
                subtract_transposed_product(inverse, count + entry, inverse, count + known, blocks, count + below)
        for a in range(4):
            for b in range(4):
                inverse[k, a, b] = blocks[k, a, b]
        for entry in range(first, last):
            subtract_transposed_product(inverse, k, blocks, count + entry, inverse, count + entry)
