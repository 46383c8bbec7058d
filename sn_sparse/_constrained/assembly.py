"""`sum D^T W D` over the blocks as one sparse matrix, on a pattern that is found once.

Within a group W is not diagonal, and a preconditioner that ignored this would be of little use.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Array, Vector, fused_kernel
from .._linalg.symmetric import canonical, unsigned, with_values
from .envelopes import Curvature, Groups, ProxEnvelope
from .splitting import Block

# The pairs of entries that share a group may be this many times the entries, or this few in all.
_MOST_PAIRS, _FEW_PAIRS = 40, 1e6


def _groups(block: Block) -> Groups:
    height = block.design.shape[0]
    alone = np.arange(height + 1, dtype=np.uint64), np.arange(height, dtype=np.uint32)
    return block.envelope.groups or alone


def is_assembled_cheaply(blocks: Sequence[Block]) -> bool:
    pairs = entries = 0.0
    for block in blocks:
        if (design := block.stored) is None or isinstance(block.envelope, ProxEnvelope):
            return False
        starts, members = _groups(block)
        sizes = np.diff(np.append(0, np.cumsum(design.row_lengths[members]))[starts])
        pairs, entries = pairs + float(np.sum(sizes * sizes)), entries + design.entries
    return pairs <= max(_MOST_PAIRS * entries, _FEW_PAIRS)


class Assembly:
    def __init__(self, blocks: Sequence[Block], dim: int) -> None:
        self._blocks: list[tuple[tuple[Array, Array, Vector], Groups]] = []
        pattern = sp.identity(dim, bool, format="csr")
        for block in blocks:
            design: Any = block.design
            matrix, (starts, members) = canonical(design.matrix()), _groups(block)
            rows = (
                matrix.indptr.astype(np.uint64),
                matrix.indices.astype(np.uint32),
                matrix.data.copy(),
            )
            self._blocks.append((rows, (starts, members)))
            joins = np.ones(members.size, bool), members, starts.view(np.int64)
            reached = sp.csr_matrix(joins, (starts.size - 1, matrix.shape[0]))
            reached = reached @ with_values(matrix, np.ones(matrix.nnz, bool))
            pattern = pattern + reached.T.tocsr() @ reached
        self._pattern = pattern = canonical(pattern)
        self._places = pattern.indptr.astype(np.uint64), unsigned(pattern.indices)
        rows_of_entries = np.repeat(np.arange(dim), np.diff(pattern.indptr))
        self._diagonal = np.flatnonzero(pattern.indices == rows_of_entries)

    def matrix(self, curvatures: Sequence[Curvature], diagonal: Vector) -> sp.csr_matrix:
        values = np.zeros(self._pattern.nnz)
        values[self._diagonal] = diagonal
        for (rows, groups), curvature in zip(self._blocks, curvatures, strict=True):
            own = curvature.by_groups
            if own is None:
                zeros = np.zeros(curvature.weights.size)
                own = curvature.weights, zeros, zeros
            _add_groups(rows, groups, own, self._places, values)
        matrix = with_values(self._pattern, values)
        matrix.has_canonical_format = True
        return matrix


@fused_kernel
def _add_groups(
    rows: tuple[Array, Array, Vector],
    groups: Groups,
    curvature: tuple[Vector, Vector, Vector],
    places: tuple[Array, Array],
    out: Vector,
) -> None:
    (row_starts, columns, values), (starts, members) = rows, groups
    (levels, normals, leans), (heads, pattern) = curvature, places
    one = np.uint64(1)
    for g in range(starts.size - 1):
        for first in range(starts[g], starts[g + 1]):
            i = members[first]
            for second in range(starts[g], starts[g + 1]):
                j = members[second]
                weight = levels[i] * (
                    (i == j) - (normals[i] * leans[j] + leans[i] * normals[j]) / 2
                )
                if weight == 0.0:
                    continue
                for p in range(row_starts[i], row_starts[i + one]):
                    at = heads[columns[p]]
                    for q in range(row_starts[j], row_starts[j + one]):
                        while pattern[at] != columns[q]:  # both are sorted
                            at += one
                        out[at] += weight * values[p] * values[q]
