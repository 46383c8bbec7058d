"""Columns far from zero, such as timestamps, less their means: a free intercept absorbs those."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.objective import Evaluation, Objective, Reduction
from .._kernels.jit import Vector
from .._operators.design import Design, StoredDesign

# A column is far off if its squared mean is this share of its mean square: 100 deviations.
# Nearer ones cost the solver less than a copy of the data would.
_FAR_SHARE = 1 - 1e-4


def centered(design: Design) -> tuple[Design, Vector] | None:
    """The design with its far-off columns centered, and their means over the last, constant one."""
    sizes: Any = design.column_sizes
    height, far = sizes[0, -1], sizes[0] == sizes[0, -1]  # a far-off column has no zeros
    if not far[:-1].any():
        return None
    means = design.transposed_times(np.full(design.shape[0], 1 / height))
    far &= means**2 > _FAR_SHARE * sizes[1] / height
    if far[:-1].any():  # of a constant column, only rounding would be left
        block = design.stored_columns(np.flatnonzero(far)).matrix()
        block = block.toarray() if sp.issparse(block) else block
        ends = design.largest(*block.max(0, initial=-np.inf), *-block.min(0, initial=np.inf))
        far[far.copy()] = np.reshape(ends, (2, -1)).sum(axis=0) > 0
    if not far[:-1].any():
        return None
    centers = np.append((means * far)[:-1], 0.0)

    def less_centers(own: StoredDesign) -> StoredDesign:
        if own.columns is None:
            return StoredDesign.from_dense(own.matrix() - centers)
        values = own.matrix().data - centers[own.columns]
        return StoredDesign(own.starts, own.columns, values, centers.size)

    return design.rebuilt(less_centers), centers / means[-1]


class Centering(Reduction):
    """The weights stay as they are, and the new intercept is the old one plus `shift @ weights`."""

    def __init__(self, model: Objective, shift: Vector, origin: Evaluation) -> None:
        classes = origin.x.size // shift.size
        last = np.full(shift.size, shift.size - 1)
        one = sp.csr_matrix((shift, (last, np.arange(shift.size))))
        self._gain = sp.kron(one, sp.identity(classes), format="csr")
        self.start = model._evaluate(origin.x + self._gain @ origin.x, origin.work)

    def point(self, z: Vector) -> Vector:
        return z - self._gain @ z

    def gradient(self, g: Vector) -> Vector:
        return g + self._gain.T @ g

    def metric(self, diagonal: Vector) -> Any:
        forward = sp.identity(diagonal.size) + self._gain
        return forward.T @ sp.diags(diagonal) @ forward
