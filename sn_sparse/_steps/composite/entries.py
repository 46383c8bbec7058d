"""A Hessian's entries, laid out for kernels that visit one coordinate at a time."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ... import _costs as costs
from ..._kernels.jit import Array, Vector
from ..._operators.design import StoredDesign, read_only


class BlockEntries(NamedTuple):
    """A block of the Hessian, in the form that `_kernels.coordinates` describes."""

    spans: Array
    indices: Array | None
    values: Array
    norms: Vector | None
    #: The length of a line, the part of the diagonal that lines leave out, and the whole diagonal.
    length: int
    ridge: Vector | float
    diagonal: Vector

    @property
    def nonzeros(self) -> float:
        return float((self.spans[:, 1] - self.spans[:, 0]).sum())

    @property
    def sweep_cost(self) -> float:
        columns, dense = self.norms is not None, self.indices is None
        return costs.sweep(self.nonzeros, len(self.spans), columns=columns, dense=dense)


def matrix_rows(matrix: Any) -> tuple[Array, Array | None, Array]:
    """The starts, columns and values of a dense array or a CSR matrix."""
    if not sp.issparse(matrix):
        design = StoredDesign.from_dense(matrix)
        return design.starts, None, design.values
    parts = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data
    return read_only(parts[0]), read_only(parts[1]), read_only(parts[2])


def matrix_entries(matrix: Any) -> BlockEntries:
    starts, indices, values = matrix_rows(matrix)
    spans = np.column_stack([starts[:-1], starts[1:]])
    return BlockEntries(spans, indices, values, None, len(spans), 0.0, matrix.diagonal())
