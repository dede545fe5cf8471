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
def invert(blocks: np.ndarray, k: int, work: np.ndarray) -> bool:
    """work[:, 4:] = blocks[k]⁻¹, by Gauss-Jordan with row pivoting; work is (4, 8). False if it is singular."""
    for row in range(4):
        for column in range(4):
            work[row, column] = blocks[k, row, column]
            work[row, 4 + column] = row == column
    for step in range(4):
        best = step
        for row in range(step + 1, 4):
            if abs(work[row, step]) > abs(work[best, step]):
                best = row
        if not abs(work[best, step]) > 0:
            return False
        reciprocal = 1 / work[best, step]
        for column in range(8):
            scaled = work[best, column] * reciprocal
            work[best, column] = work[step, column]
            work[step, column] = scaled
        for row in range(4):
            if row != step:
                factor = work[row, step]
                for column in range(8):
                    work[row, column] -= factor * work[step, column]
    return True
