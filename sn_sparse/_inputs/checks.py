"""Turning arguments into clean arrays and numbers, or into errors that name the cause."""

import math
import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Array, Vector


def is_operator(given: Any) -> bool:
    """Whether this is a matrix known by its products, as SciPy's and PyLops's operators are."""
    return hasattr(given, "shape") and callable(getattr(given, "matvec", None))


def require_real(array: Any, name: str) -> None:
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")


def real_array(values: Any, name: str) -> Array:
    """`values` as an array of a real type, copied only if it must be."""
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None
    require_real(array, name)
    return array


def as_vector(values: Any, name: str, size: int | None = None, *, finite: bool = True) -> Vector:
    """A float64 copy of a vector. A single row or column counts as one."""
    array = real_array(values, name)
    if sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries, but has {array.size}")
    vector = np.array(array, dtype=np.float64).reshape(-1)
    if finite and not np.isfinite(vector).all():
        position = int(np.argmin(np.isfinite(vector)))
        raise ValueError(f"{name} must be finite, but entry {position} is {vector[position]}")
    return vector


def as_weights(values: Any, name: str, size: int) -> Vector:
    """A vector of non-negative weights, from a vector or from one number for all."""
    if np.ndim(values) == 0:
        return np.full(size, as_number(values, name, at_least=0))
    weights = as_vector(values, name, size)
    if weights.min(initial=0.0) < 0:
        raise ValueError(f"{name} must not be negative, but holds {weights.min()}")
    return weights


def as_offset(values: Any, shape: tuple[int, ...]) -> Array:
    """A matrix with a column for each margin of a row. A vector stands for one column."""
    array, wanted = real_array(values, "offset"), shape[:1] if shape[1] == 1 else shape
    if array.shape not in (wanted, shape):
        raise ValueError(f"offset must have shape {wanted}, not {array.shape}")
    return as_vector(array.reshape(-1), "offset").reshape(shape)


def as_number(
    value: Any,
    name: str,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> float:
    """A finite number within the given limits."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    number = float(value)
    for holds, demand in (
        (math.isfinite(number), "finite"),
        (number > above, f"above {above:g}"),
        (number >= at_least, f"at least {at_least:g}"),
        (number <= at_most, f"at most {at_most:g}"),
    ):
        if not holds:
            raise ValueError(f"{name} must be {demand}, not {value}")
    return number


def as_count(value: Any, name: str, *, at_least: int = 0) -> int:
    number = as_number(value, name, at_least=at_least)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(number)


def check_pointers(matrix: Any, name: str) -> None:
    """Check the index pointers of a CSR or CSC matrix, which SciPy takes on trust."""
    pointers = matrix.indptr
    if (
        pointers.size != matrix.shape[matrix.format == "csc"] + 1
        or pointers[0] != 0
        or pointers[-1] > min(matrix.indices.size, matrix.data.size)
        or (pointers[1:] < pointers[:-1]).any()
    ):
        raise ValueError(f"{name} is a malformed sparse matrix: its indptr does not fit its data")


def check_indices(matrix: Any, name: str) -> None:
    """Refuse a sparse matrix whose indices would lead compiled code out of bounds."""
    if matrix.format in ("csr", "csc"):
        check_pointers(matrix, name)
        axes = [(matrix.indices[: matrix.nnz], matrix.shape[matrix.format == "csr"])]
    elif matrix.format == "coo":
        axes = [(matrix.row, matrix.shape[0]), (matrix.col, matrix.shape[1])]
    elif matrix.format == "bsr":
        axes = [(matrix.indices, matrix.shape[1] // matrix.blocksize[1])]
    else:
        axes = [(matrix.tocsr().indices, matrix.shape[1])]
    for indices, size in axes:
        if indices.size and (indices.min() < 0 or indices.max() >= size):
            raise ValueError(f"{name} has an index out of range for its shape {matrix.shape}")


def as_csr(matrix: Any, name: str) -> sp.csr_matrix:
    """A float64 CSR copy of a sparse matrix, with sorted indices and no duplicates."""
    require_real(matrix, name)
    check_indices(matrix, name)
    copy = sp.csr_matrix(matrix.astype(np.float64, copy=False), copy=True)
    copy.sum_duplicates()
    return copy


def as_pattern(given: Any, dim: int | None) -> sp.csr_matrix | None:
    """An oracle's `hessian_sparsity`. A dense one stands for its nonzeros."""
    if given is None:
        return None
    if not (sp.issparse(given) or np.ndim(given) == 2):
        raise TypeError(f"hessian_sparsity must be a sparse matrix, not {type(given).__name__}")
    pattern = as_csr(given if sp.issparse(given) else sp.coo_matrix(given), "hessian_sparsity")
    if pattern.shape != (square := (dim or pattern.shape[0],) * 2):
        raise ValueError(f"hessian_sparsity must have shape {square}, not {pattern.shape}")
    return pattern
