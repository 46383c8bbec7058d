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
        if block is not None and block.chosen.size == hessian.dim:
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
        if block is not None and chosen.size == block.chosen.size:
            return block
        return Block(
            problem, chosen, select_terms(terms, chosen), *self._form(hessian, chosen, passes)
        )

    def _form(
        self, hessian: Hessian, chosen: Array, passes: int
    ) -> tuple[Hessian | None, BlockEntries | None]:
        """A matrix if that is cheap enough, or else columns, or else an operator."""
        gram = hessian.gram
        if gram is None or _is_gram_cheaper(gram.design, chosen, passes):
            self._columns = None  # one copy of the block's data is memory enough
            part = hessian if chosen.size == hessian.dim else hessian.restrict(chosen)
            if _is_worth_forming(part, passes):
                return _formed(part)
            if gram is None:
                return part, None
        self._columns = Columns.of(gram.design, self._columns)
        return None, self._columns.entries(gram, chosen)


def _is_worth_forming(hessian: Hessian, passes: int) -> bool:
    budget = max(_LEAST_PASSES, 2 * passes) * hessian.product_cost + 5 * costs.CALL
    is_small = hessian.matrix_size <= max(_SMALL_MATRIX, hessian.product_cost / 2)
    return hessian.form is not None and is_small and hessian.matrix_cost <= budget


def _formed(hessian: Hessian) -> tuple[Hessian, BlockEntries]:
    formed = MatrixHessian(hessian.matrix())
    formed.near_null_space = hessian.near_null_space
    return formed, matrix_entries(formed.matrix())


def _is_gram_cheaper(design: StoredDesign, chosen: Array, passes: int) -> bool:
    """Than so many sweeps over these columns, by a margin, as that forecast is unsure."""
    height, dense = design.shape[0], design.columns is None
    entries = height * chosen.size if dense else design.column_sizes[0, chosen].sum()
    sweep = costs.sweep(entries, chosen.size, columns=True, dense=dense)
    gram = costs.block_gram(entries, height, chosen.size, dense=dense)
    return chosen.size <= DENSE_LIMIT and 2 * gram <= passes * sweep
