"""Checking a user's matrix and bringing it into the form that the kernels read."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._inputs.checks import (
    as_csr,
    as_vector,
    check_indices,
    check_pointers,
    is_operator,
    real_array,
    require_real,
)
from .._kernels.jit import Array, Vector
from .._kernels.rows import copy_with_gaps, inspect_entries
from .._kernels.threads import in_parallel
from .bordered import BorderedDesign
from .design import Design, StoredDesign, index_type, read_only, split_rows, thread_share

MAX_COLUMNS = 2**31 - 1
_CACHED_DENSITY, _CACHED_ENTRIES = 0.35, 1 << 21


class OperatorDesign(Design):
    """A matrix known only by its products."""

    def __init__(self, operator: Any, name: str) -> None:
        if len(operator.shape) != 2:
            raise ValueError(f"{name} must be a matrix, but has shape {operator.shape}")
        self._operator, self._name = operator, name
        self.shape = int(operator.shape[0]), int(operator.shape[1])
        self.pass_cost = 10.0 * sum(self.shape)

    def times(self, v: Vector) -> Vector:
        product = self._operator.matvec(v.copy())
        return as_vector(product, f"{self._name} @ x", self.shape[0], finite=False)

    def transposed_times(self, u: Vector) -> Vector:
        try:
            if not hasattr(self._operator, "rmatvec"):
                raise NotImplementedError
            product = self._operator.rmatvec(u.copy())
        except NotImplementedError:
            raise TypeError(f"the operator {self._name} needs an rmatvec") from None
        return as_vector(product, f"{self._name}.T @ y", self.shape[1], finite=False)


def as_design(matrix: Any, name: str, *, constant_column: float | None = None) -> Design:
    """Wrap a dense or sparse matrix or an operator, with a last, constant column if asked.

    The caller's arrays are shared where they can be, and never written.
    """
    if constant_column is not None:
        return as_design(matrix, name).rebuilt(lambda own: _with_constant(own, constant_column))
    if isinstance(matrix, Design) or is_operator(matrix):
        return matrix if isinstance(matrix, Design) else OperatorDesign(matrix, name)
    if not sp.issparse(matrix):
        matrix = real_array(matrix, name)
    require_real(matrix, name)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}")
    if matrix.shape[1] >= MAX_COLUMNS:
        raise ValueError(f"{name} has {matrix.shape[1]} columns; it must have under {MAX_COLUMNS}")
    return _from_sparse(matrix, name) if sp.issparse(matrix) else _from_dense(matrix, name)


def _floats(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else np.float64)


def _from_dense(matrix: Array, name: str) -> StoredDesign:
    matrix = _floats(matrix)
    with np.errstate(all="ignore"):
        total = np.einsum("ij->", matrix)  # one pass, where the extremes take two
    if not (np.isfinite(total) or np.isfinite(matrix).all()):
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise _not_finite(name, row, column, matrix[row, column])
    return StoredDesign.from_dense(matrix)


def _not_finite(name: str, row: Any, column: Any, value: float) -> ValueError:
    kind = "NaN" if np.isnan(value) else "infinity"
    return ValueError(f"{name} must be finite, but holds {kind} in row {row}, column {column}")


def _from_sparse(matrix: Any, name: str) -> StoredDesign:
    if matrix.format != "csr":
        check_indices(matrix, name)
        matrix = matrix.tocsr()
    check_pointers(matrix, name)
    height, width = matrix.shape
    starts = matrix.indptr.astype(np.uint64)
    indices = np.ascontiguousarray(matrix.indices[: matrix.nnz])
    # Seen as unsigned, a negative index is a very large one.
    columns, values = indices.view(f"u{indices.itemsize}"), _floats(matrix.data[: matrix.nnz])
    if columns.size == 0:
        return StoredDesign(starts, columns.astype(np.uint32), values, width)

    parts = split_rows(starts, thread_share(columns.size / 4))
    calls = [
        (starts[part.start : part.stop + 1], read_only(columns), read_only(values))
        for part in parts
        if starts[part.start] < starts[part.stop]
    ]
    findings = in_parallel(inspect_entries, calls)
    largest, unordered, not_one, not_finite = zip(*findings, strict=True)
    if max(largest) >= width:
        raise ValueError(f"{name} has an index out of range for its shape {matrix.shape}")
    if any(not_finite):
        entry = int(np.argmin(np.isfinite(values)))
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise _not_finite(name, row, columns[entry], values[entry])
    if any(unordered):
        return _from_sparse(as_csr(matrix, name), name)
    if columns.size == height * width:
        return StoredDesign(starts, None, values, width)
    columns = columns.astype(np.uint32, copy=False)
    return StoredDesign(starts, columns, values if any(not_one) else None, width)


def in_fastest_form(design: Design) -> Design:
    """Dense rows are faster well before they are smaller, as long as they fit the cache."""
    size = math.prod(design.shape)
    if not isinstance(design, StoredDesign) or design.columns is None:
        return design
    if _CACHED_DENSITY * size <= design.entries and size <= _CACHED_ENTRIES:
        return StoredDesign.from_dense(design.dense_rows(slice(None)))
    return design


def _with_constant(design: StoredDesign, constant: float) -> StoredDesign:
    height, width = design.shape
    if design.columns is None and width:
        return BorderedDesign(design, constant)
    if design.columns is None:
        return StoredDesign.from_dense(np.full((height, 1), constant))
    values = design.values
    if values is None and constant != 1:
        values = np.ones(design.entries)
    if values is not None and float(values.dtype.type(constant)) != constant:
        values = values.astype(np.float64)

    indices = np.promote_types(design.columns.dtype, index_type(width + 1))

    def appended(entries: Array, last: float) -> Array:
        out = np.full(entries.size + height, last, entries.dtype)
        copy_with_gaps(design.starts, read_only(entries), out)
        return out

    return StoredDesign(
        design.starts + np.arange(height + 1, dtype=np.uint64),
        appended(design.columns.astype(indices, copy=False), width),
        None if values is None else appended(values, constant),
        width + 1,
    )
