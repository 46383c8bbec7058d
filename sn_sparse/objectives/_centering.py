"""Columns far from zero, such as timestamps, less their means: a free intercept absorbs those."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.objective import Evaluation, Objective, Reduction
from .._kernels.jit import Vector
from .._operators.design import Design, StoredDesign
from .._operators.design_input import as_design

#: A column is far off if its squared mean is this share of its mean square: 100 deviations.
#: Nearer ones cost the solver less than a copy of the data would.
FAR_SHARE = 1 - 1e-4


def centered(design: Design, least_share: float = FAR_SHARE) -> tuple[Design, Vector] | None:
    """The design with its far-off columns centered, and their means over the last, constant one."""
    sizes: Any = design.column_sizes
    height = sizes[0, -1]
    if not (sizes[0, :-1] >= least_share * height).any():  # a far-off column has few zeros
        return None
    counts = np.ones(design.shape[0]) if design.row_counts is None else design.row_counts
    means = design.transposed_times(counts / height)
    with np.errstate(all="ignore"):
        shares = (means**2 / (sizes[1] / height))[:-1]
    centers = np.append(np.where(shares > least_share, means[:-1], 0.0), 0.0)
    if not centers.any():
        return None
    if (far := np.flatnonzero(shares > FAR_SHARE)).size:  # a constant one must become exactly zero
        block = design.stored_columns(far).matrix()
        block = block.toarray() if sp.issparse(block) else block
        ends = design.team.largest(*block.max(0, initial=-np.inf), *-block.min(0, initial=np.inf))
        centers[far] = np.clip(centers[far], np.negative(ends[far.size :]), ends[: far.size])

    def less_centers(own: StoredDesign) -> Any:
        if own.columns is None:
            return own.less(centers, far=bool(far.size))
        ones = sp.csr_matrix(np.ones((own.shape[0], 1)))
        return as_design(own.matrix() - ones @ sp.csr_matrix(centers), "X")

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
