import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.penalty import Part
from .._inputs.checks import as_count
from .._operators.grid import GridDifferences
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

        lengths, weight = tuple(n for n in shape if n > 1) or (1,), np.full(size, weight)
        design = GridDifferences(lengths, weight, isotropic=bool(isotropic and self._shape))
        if design.isotropic:  # the last entry alone starts no difference
            h: Any = GroupLasso._of_runs(design.has_next.sum(axis=0)[:-1], weight[:-1])
        else:
            h = L1(weight[design.entry_of_row] if np.ptp(weight) else weight[0])
        self._parts = [Part(h, design)]
