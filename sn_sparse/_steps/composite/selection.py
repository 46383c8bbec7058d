"""Which coordinates to work on, and in which form to hold their block of the Hessian."""

import math

import numpy as np

from ... import _costs as costs
from ..._core.hessian import DENSE_LIMIT, Hessian
from ..._kernels.jit import Array, Vector
from ..._operators.design import StoredDesign
from ..._operators.hessians import MatrixHessian
from ..subproblem import Subproblem
from .block import Block, classify, select_terms
from .columns import Columns
from .entries import BlockEntries, matrix_entries

# Too few newcomers waste passes over all coordinates, and too many waste sweeps. There is room for
# this many, or this multiple of the root of the dimension.
_LEAST_ROOM, _ROOM_FACTOR = 200, 3
# A matrix that costs no more than this many products is always worth having.
_LEAST_PASSES = 6
# With no columns to sweep, a block takes at least this many products, whatever the last one took.
_LEAST_PRODUCTS = 20
# A matrix with more entries than this must be smaller than the data. Otherwise each sweep over it
# would cost more than one over the columns, and its memory would have no bound.
_SMALL_MATRIX = 1 << 21


class WorkingSetChoice:
    def __init__(self) -> None:
        self._columns: Columns | None = None

    def cover(
        self, problem: Subproblem, block: Block | None, point: Vector, residual: Vector, passes: int
    ) -> Block:
        """The block, grown by the free coordinates and the held ones that most want to leave.

        `passes` is how many passes over the block are expected.
        """
        assert problem.psi is not None and problem.psi.terms is not None
        hessian, terms = problem.hessian, problem.psi.terms
        is_kept = block is not None and passes < block.most_sweeps
        if block is not None and is_kept and block.chosen.size == hessian.dim:
            return block
        if _is_worth_forming(hessian, passes):  # then a held coordinate costs next to nothing
            return Block(problem, np.arange(hessian.dim), terms, *_formed(hessian))
        free, leaving = classify(terms, point, residual)
        room = max(_LEAST_ROOM, _ROOM_FACTOR * math.isqrt(hessian.dim), 2 * free.size)
        if leaving.size > room:
            urge = np.abs(residual[leaving]) / np.sqrt(problem.metric.diagonal[leaving])
            leaving = leaving[np.argpartition(urge, -room)[-room:]]
        member = np.zeros(hessian.dim, bool)
        member[free] = member[leaving] = True
        if block is not None:
            member[block.chosen] = True
        chosen = np.flatnonzero(member)
        if block is not None and is_kept and chosen.size == block.chosen.size:
            return block
        if block is not None:
            block.made = block.entries = None  # frees their memory for the next
        return Block(
            problem, chosen, select_terms(terms, chosen), *self._form(hessian, chosen, passes)
        )

    def _form(
        self, hessian: Hessian, chosen: Array, passes: int
    ) -> tuple[Hessian | None, BlockEntries | None, float]:
        """A matrix if that is cheap enough, or else columns, or else an operator."""
        gram = hessian.gram
        most_sweeps = 0.0 if gram is None else _sweeps_worth_a_gram(gram.design, chosen)
        if passes >= most_sweeps:
            self._columns, most_sweeps = None, math.inf  # one copy of the block's data is enough
            part = hessian if chosen.size == hessian.dim else hessian.restrict(chosen)
            if _is_worth_forming(part, max(passes, _LEAST_PRODUCTS * (gram is None))):
                return *_formed(part), math.inf
            if gram is None:
                return part, None, math.inf
        assert gram is not None
        self._columns = Columns.of(gram.design, self._columns)
        return None, self._columns.entries(gram, chosen), most_sweeps


def _is_worth_forming(hessian: Hessian, passes: int) -> bool:
    budget = max(_LEAST_PASSES, 2 * passes) * hessian.product_cost + 5 * costs.CALL
    is_small = hessian.matrix_size <= max(_SMALL_MATRIX, hessian.product_cost / 2)
    return hessian.form is not None and is_small and hessian.matrix_cost <= budget


def _formed(hessian: Hessian) -> tuple[Hessian, BlockEntries]:
    formed = MatrixHessian(hessian.matrix())
    formed.near_null_space = hessian.near_null_space
    return formed, matrix_entries(formed.matrix())


def _sweeps_worth_a_gram(design: StoredDesign, chosen: Array) -> float:
    """Over these columns. A Gram matrix must win by a margin, as forecasts of sweeps are unsure."""
    height, dense = design.shape[0], design.columns is None
    entries = height * chosen.size if dense else design.column_sizes[0, chosen].sum()
    sweep = costs.sweep(entries, chosen.size, columns=True, dense=dense)
    gram = costs.block_gram(entries, height, chosen.size, dense=dense)
    return 2 * gram / sweep if 0 < chosen.size <= DENSE_LIMIT else math.inf
