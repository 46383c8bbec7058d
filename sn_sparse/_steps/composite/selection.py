"""Which coordinates to work on, and in which form to hold their block of the Hessian."""

import math

import numpy as np

from ..._core.hessian import DENSE_LIMIT, Hessian
from ..._kernels.jit import Array, Vector
from ..._operators.design import BLAS_SPEEDUP, StoredDesign
from ..._operators.gram import GramHessian
from ..._operators.hessians import MatrixHessian
from ..subproblem import Subproblem
from .block import Block, classify, select_terms
from .columns import Columns
from .entries import BlockEntries, matrix_entries


class WorkingSetChoice:
    def __init__(self) -> None:
        self._columns: Columns | None = None

    def cover(
        self,
        subproblem: Subproblem,
        block: Block | None,
        point: Vector,
        residual: Vector,
        passes: int,
    ) -> Block:
        """The block, grown by the free coordinates and the held ones that most want to leave.

        `passes` is how many passes over the block are expected.
        """
        assert subproblem.psi is not None and subproblem.psi.terms is not None
        hessian, terms = subproblem.hessian, subproblem.psi.terms
        if block is not None and block.chosen.size == hessian.dim:
            return block
        if _is_worth_forming(hessian, passes):  # then a held coordinate costs next to nothing
            return Block(subproblem, np.arange(hessian.dim), terms, *_formed(hessian))
        free, leaving = classify(terms, point, residual)
        # Too few newcomers waste passes over all coordinates; too many waste sweeps.
        room = max(200, 3 * math.isqrt(hessian.dim), 2 * free.size)
        if leaving.size > room:
            urge = np.abs(residual[leaving]) / np.sqrt(subproblem.metric.diagonal[leaving])
            leaving = leaving[np.argpartition(urge, -room)[-room:]]
        member = np.zeros(hessian.dim, bool)
        member[free] = member[leaving] = True
        if block is not None:
            member[block.chosen] = True
        chosen = np.flatnonzero(member)
        if block is not None and chosen.size == block.chosen.size:
            return block
        return Block(
            subproblem, chosen, select_terms(terms, chosen), *self._form(hessian, chosen, passes)
        )

    def _form(
        self, hessian: Hessian, chosen: Array, passes: int
    ) -> tuple[Hessian | None, BlockEntries | None]:
        """A matrix if that is cheap enough, or else columns, or else an operator."""
        if isinstance(hessian, GramHessian) and isinstance(hessian.design, StoredDesign):
            if self._columns is None or self._columns.design is not hessian.design:
                self._columns = Columns(hessian.design)
            entries = self._columns.entries(hessian, chosen)
            if 2 * _gram_cost(entries) > passes * entries.sweep_cost:  # the forecast is unsure
                return None, entries
            part: Hessian = hessian.restrict(chosen)
            return _formed(part) if _is_worth_forming(part, passes) else (part, entries)
        part = hessian if chosen.size == hessian.dim else hessian.restrict(chosen)
        return _formed(part) if _is_worth_forming(part, passes) else (part, None)


def _is_worth_forming(hessian: Hessian, passes: int) -> bool:
    budget = max(6, 2 * passes) * hessian.product_cost + 1e5
    return hessian.form is not None and hessian.matrix_cost <= budget


def _formed(hessian: Hessian) -> tuple[Hessian, BlockEntries]:
    formed = MatrixHessian(hessian.matrix())
    formed.near_null_space = hessian.near_null_space
    return formed, matrix_entries(formed.matrix())


def _gram_cost(entries: BlockEntries) -> float:
    """Roughly what it costs to have these columns as a dense Gram matrix instead."""
    size, count = len(entries.spans), entries.nonzeros
    if size > DENSE_LIMIT:
        return math.inf
    per_entry = size / (2 * BLAS_SPEEDUP) if entries.indices is None else count / entries.length
    return (per_entry + 3) * count + 10.0 * size**2
