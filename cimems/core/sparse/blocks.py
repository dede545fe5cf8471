"""Arithmetic on 4×4 blocks, one row to a vector register. Numba alone leaves such short loops scalar."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cimems.core.sparse.jit import kernel

_ROW = ir.VectorType(ir.DoubleType(), 4)
_LANES = ir.VectorType(ir.IntType(32), 4)


def _product_subtracter(transposed: bool) -> Any:
    @intrinsic
    def subtract(typing: Any, target: Any, t: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
        if any(array != types.Array(types.float64, 3, "C") for array in (target, left, right)):
            return None

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            def cells(argument: int) -> list[Any]:
                data = context.make_array(signature.args[argument])(context, builder, arguments[argument]).data
                index = context.cast(builder, arguments[argument + 1], signature.args[argument + 1], types.int64)
                first = builder.gep(data, [builder.mul(index, index.type(16))])
                return [builder.gep(first, [index.type(cell)]) for cell in range(16)]

            def rows(argument: int) -> list[Any]:
                return [builder.bitcast(cell, _ROW.as_pointer()) for cell in cells(argument)[::4]]

            factors, right_rows = cells(2), [builder.load(row, align=8) for row in rows(4)]
            for row, address in enumerate(rows(0)):
                total = builder.load(address, align=8)
                for k, right_row in enumerate(right_rows):
                    factor = builder.load(factors[4 * k + row if transposed else 4 * row + k])
                    lane = builder.insert_element(_ROW(ir.Undefined), factor, ir.IntType(32)(0))
                    term = builder.fmul(builder.shuffle_vector(lane, lane, _LANES(None)), right_row, flags=["contract"])
                    total = builder.fsub(total, term, flags=["contract"])
                builder.store(total, address, align=8)

        return types.void(target, t, left, i, right, j), emit

    return subtract


subtract_product = _product_subtracter(transposed=False)
"""target[t] -= left[i] @ right[j], on arrays of shape (blocks, 4, 4). For use inside kernels."""

subtract_transposed_product = _product_subtracter(transposed=True)
"""target[t] -= left[i].T @ right[j]."""


@kernel
def invert_in_halves(blocks: np.ndarray, k: int, work: np.ndarray) -> bool:
    """For the symmetric blocks[k] = Pᵀ·L·U, set work (3, 4, 4) to −L⁻¹·P, −U⁻¹ and the inverse.

    False if it is singular. Products with the halves are as accurate as elimination; with the inverse they are not.
    """
    for row in range(4):
        for column in range(4):
            work[2, row, column] = 0.5 * (blocks[k, row, column] + blocks[k, column, row])
            work[0, row, column] = work[1, row, column] = -1.0 if row == column else 0.0
    for step in range(4):
        best = step
        for row in range(step + 1, 4):
            if abs(work[2, row, step]) > abs(work[2, best, step]):
                best = row
        if not abs(work[2, best, step]) > 0:
            return False
        if best != step:
            for column in range(4):
                work[0, best, column], work[0, step, column] = work[0, step, column], work[0, best, column]
                work[2, best, column], work[2, step, column] = work[2, step, column], work[2, best, column]
        reciprocal = 1 / work[2, step, step]
        for row in range(step + 1, 4):
            factor = work[2, row, step] * reciprocal
            for column in range(4):
                work[0, row, column] -= factor * work[0, step, column]
                work[2, row, column] -= factor * work[2, step, column]
        for row in range(step + 1):
            work[1, row, step] *= reciprocal
            for column in range(step + 1, 4):
                work[1, row, column] -= work[1, row, step] * work[2, step, column]
    for row in range(4):
        for column in range(4):
            work[2, row, column] = 0.0
            for inner in range(row, 4):
                work[2, row, column] += work[1, row, inner] * work[0, inner, column]
    return True
