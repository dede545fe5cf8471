"""Works out the scalar arithmetic that cases use for their units. Nothing else is understood, and nothing is run."""

from __future__ import annotations

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable
from typing import Any

# The names that each of MATPOWER's idx_ functions returns, in order, with their values.
INDEX_NAMES = {
    function: dict(zip(names.split(), values, strict=True))
    for function, names, values in (
        (
            "idx_bus",
            "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
            "LAM_P LAM_Q MU_VMAX MU_VMIN",
            [*range(1, 5), *range(1, 18)],
        ),
        (
            "idx_brch",
            "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
            "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
            [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
        ),
        (
            "idx_gen",
            "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
            "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
            [*range(1, 11), *range(22, 26), *range(11, 22)],
        ),
    )
}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan")}
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}


class Arithmetic:
    """Each method raises ValueError for what it does not understand."""

    def __init__(self, tables: Callable[[str], Any]) -> None:
        """`tables` gives the table of a name such as `mpc.bus`, or None."""
        self.scalars: dict[str, float] = {"pi": math.pi, "Inf": math.inf, "true": 1.0, "false": 0.0}
        self._tables = tables

    def value(self, text: str) -> float:
        return self._checked(_tree(text))

    def factor(self, text: str) -> float:
        """What a tail such as `/ 1e3 * pf` multiplies by."""
        tree = node = _tree(f"1 {text}")
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
            node = node.left
        if not isinstance(node, ast.Constant) or not math.isfinite(factor := self._checked(tree)):
            raise ValueError(text)
        return factor

    def index(self, number: float, count: int) -> int:
        """From MATLAB's, which counts from 1."""
        if not (float(number).is_integer() and 1 <= number <= count):
            raise ValueError(number)
        return int(number) - 1

    def _checked(self, tree: ast.expr) -> float:
        try:
            return self._value(tree)
        except (ArithmeticError, RecursionError) as error:
            raise ValueError(error) from None

    def _value(self, node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name() | ast.Attribute() if ast.unparse(node) in self.scalars:
                return self.scalars[ast.unparse(node)]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
                return self._value(node.operand) * (-1 if isinstance(sign, ast.USub) else 1)
            # MATLAB reads a^b^c from the left, and Python from the right.
            case ast.BinOp(op=ast.Pow(), right=right) if "**" in ast.unparse(right):
                pass
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(node.left), self._value(node.right))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS and name not in self.scalars:
                return float(_FUNCTIONS[name](self._value(argument)))
            case ast.Call(args=[row, column]) if (table := self._tables(ast.unparse(node.func))) is not None:
                rows, columns = table.shape
                return float(table[self.index(self._value(row), rows), self.index(self._value(column), columns)])
        raise ValueError(node)


def _tree(text: str) -> ast.expr:
    if len(text) > 500 or "**" in text:
        raise ValueError(text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(re.sub(r"\.(?=[*/^])", "", text).replace("^", "**").strip(), mode="eval").body
    except (SyntaxError, MemoryError, RecursionError):
        raise ValueError(text) from None
