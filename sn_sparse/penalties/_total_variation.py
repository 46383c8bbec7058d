import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.penalty import Part
from .._inputs.checks import as_count
from .._operators.design import StoredDesign
from ._compiled import weights
from ._composite import Composite
from ._group_lasso import GroupLasso
from ._l1 import L1


class TotalVariation(Composite):
    """`weight` times the sum of the lengths of the forward differences of an array of this shape.

    The length is Euclidean if `isotropic`, and else the sum of absolute values. No difference is
    taken across an edge. `weight` is a number, or an array with one for each entry.
    """

    def __init__(self, shape: Any, weight: ArrayLike = 1.0, isotropic: bool = True) -> None:
        lengths = shape if np.iterable(shape) else [shape]
        shape = tuple(as_count(length, "each length in shape") for length in lengths)
        if not shape or not (size := math.prod(shape)):
            raise ValueError(f"shape must have entries, but is {shape}")
        if np.shape(weight) not in ((), shape, (size,)):
            raise ValueError(f"weight must be a number or of shape {shape}, not {np.shape(weight)}")
        weight = weights(np.ravel(weight) if np.ndim(weight) else weight, "weight")
        self._shape = shape if sum(length > 1 for length in shape) > 1 else None

        # The differences that start at one entry are neighbouring rows.
        has_next = np.subtract(shape, 1) > np.indices(shape, np.int32).reshape(len(shape), -1).T
        entries, axes = np.nonzero(has_next)
        strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
        columns = np.column_stack([entries, entries + strides[axes]]).astype(np.uint32).ravel()
        starts = np.arange(0, columns.size + 1, 2, dtype=np.uint64)
        design = StoredDesign(starts, columns, np.tile([-1.0, 1.0], entries.size), size)
        if isotropic and self._shape:  # the last entry alone starts no difference
            counts = has_next[:-1].sum(axis=1)
            h: Any = GroupLasso._of_runs(counts, weight[:-1] if weight.ndim else weight)
        else:
            h = L1(weight[entries] if weight.ndim and entries.size else weight.flat[0])
        self._parts = [Part(h, design)]
