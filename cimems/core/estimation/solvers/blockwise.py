"""Hachtel's matrix in 4×4 blocks, which have the pattern of the admittance matrix."""

from __future__ import annotations

import numpy as np

from cimems.core.estimation.linear import Factor, Factorizer, Linearization, Pattern, SingularError, Variances
from cimems.core.estimation.solvers import block_assembly
from cimems.core.sparse import block_ldl
from cimems.core.sparse.ordering import FactorPattern

_REFINEMENTS, _REFINED = 6, 1e-7


class BlockFactorizer(Factorizer):
    """A row on one or two nodes, such as a voltage or a flow, is folded into the gain matrix.

    Any other row keeps its multiplier, in one of the two *slots* of its home's block or else in a spare block.
    """

    is_compiled = has_variances = True

    def __init__(self, pattern: Pattern) -> None:
        super().__init__(pattern)
        sizes = np.diff(pattern.starts)
        kept = np.flatnonzero((sizes > 2) | pattern.may_be_exact)
        kept = kept[np.lexsort((~pattern.may_be_exact[kept], pattern.home[kept]))]
        home = pattern.home[kept]
        place = np.arange(len(kept)) - np.searchsorted(home, home)
        opens_spare = (place >= 2) & (place % 2 == 0)
        # A folded row is anchored at its first node, so that its last entry finds the block between the two.
        anchor = pattern.nodes[pattern.starts[:-1]]
        anchor[kept] = np.where(place < 2, home, pattern.node_count + np.cumsum(opens_spare) - 1)
        entry_anchor = np.repeat(anchor, sizes)

        self.ordering = ordering = FactorPattern(
            pattern.node_count + int(opens_spare.sum()), entry_anchor, pattern.nodes
        )
        self.node_rank = ordering.rank[: pattern.node_count]
        slot = np.zeros(len(sizes), dtype=np.int8)
        slot[kept] = 2 + place % 2
        entry_rank = ordering.rank[pattern.nodes]
        entry_block = ordering.position(entry_rank, ordering.rank[entry_anchor])
        self.layout = pattern.starts, entry_rank, entry_block, ordering.rank[anchor], slot

    def factorize(self, linearization: Linearization) -> BlockFactor:
        return BlockFactor(self, linearization)


class BlockFactor(Factor):
    def __init__(self, factorizer: BlockFactorizer, linearization: Linearization) -> None:
        self.linearization, self._factorizer = linearization, factorizer
        ordering, weighting = factorizer.ordering, linearization.weighting
        self._free = np.zeros((ordering.count, 2))
        self._free[factorizer.node_rank] = weighting.free
        self._rows = *factorizer.layout, linearization.derivatives, weighting.scale, self._free
        blocks = np.zeros((ordering.count + len(ordering.rows), 4, 4))
        block_assembly.assemble(*self._rows, weighting.soft, blocks)
        self._factor = ordering.starts, ordering.rows, blocks
        self.shifted_pivots = block_ldl.factorize(*self._factor)
        if self.shifted_pivots < 0:
            raise SingularError

    def solve(self, state_side: np.ndarray, row_side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        states, multipliers = self._solve_once(state_side, row_side)
        if not self.shifted_pivots:
            return states, multipliers
        # Refining against the true matrix undoes the shifts.
        linearization = self.linearization
        for _ in range(_REFINEMENTS):
            state_miss = state_side - linearization.transposed_times(multipliers)
            row_miss = row_side - linearization.times(states) + linearization.weighting.soft * multipliers
            state_change, multiplier_change = self._solve_once(state_miss, row_miss)
            states, multipliers = states + state_change, multipliers + multiplier_change
            if abs(state_change).max() <= _REFINED * abs(states).max() + 1e-13:
                return states, multipliers
        raise SingularError

    def variances(self) -> Variances:
        """By selected inversion."""
        inverse = np.zeros_like(self._factor[2])
        block_ldl.selected_inverse(*self._factor, inverse)
        of_rows = np.empty(len(self.linearization.weighting.scale))
        block_assembly.row_variances(*self._rows, inverse, of_rows)
        rank = self._factorizer.node_rank
        return Variances(np.column_stack([inverse[rank, 0, 0], inverse[rank, 1, 1]]) * self._free[rank], of_rows)

    def _solve_once(self, state_side: np.ndarray, row_side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rank, states, multipliers = self._factorizer.node_rank, np.empty_like(state_side), np.empty(len(row_side))
        side = np.zeros((len(self._free), 4))
        block_assembly.fold(*self._rows, rank, state_side, row_side, side)
        block_ldl.solve(*self._factor, side)
        block_assembly.unfold(*self._rows, rank, side, row_side, states, multipliers)
        return states, multipliers
