"""Poisson regression."""

import math
from typing import Any

from .._core.penalty import Penalty
from .._kernels.jit import Array, Vector, kernel
from ._empty_levels import unbounded_columns
from ._entropy import relative_entropy
from ._linear_model import Regression
from ._loss import CompiledLoss


@kernel
def _fill(z: Vector, counts: Vector, weights: Vector, slopes: Vector, curvatures: Vector) -> float:
    total = 0.0
    for i in range(z.size):
        mean = math.exp(z[i]) if weights[i] > 0 else 0.0
        deviance = mean
        if counts[i] > 0:
            # Near a fit, the plain formula would lose its digits to cancellation.
            excess = z[i] - math.log(counts[i])
            rise = counts[i] * math.expm1(excess) if abs(excess) < 1 else mean - counts[i]
            deviance = rise - counts[i] * excess
        total += weights[i] * deviance
        slopes[i] = weights[i] * (mean - counts[i])
        curvatures[i] = weights[i] * mean
    return total


class PoissonLoss(CompiledLoss):
    _fill = staticmethod(_fill)

    def _targets(self, y: Vector) -> Vector:
        if y.min(initial=0.0) < 0:
            raise ValueError(f"y must not be negative, but holds {y.min()}")
        return y

    def _fenchel_gap(self, z: Vector, y: Array, weights: Vector, at: Any, shift: Vector) -> float:
        return relative_entropy(at[2], shift, z)

    def _why_no_minimizer(self, z: Vector, y: Array, weights: Vector) -> str | None:
        if not (((y == 0) & (z < 0)) | (weights == 0)).all():
            return None
        return "every count is zero, so with no penalty the weights grow without limit"


class Poisson(Regression):
    """`C * sum_i s_i (m_i - y_i + y_i log(y_i / m_i)) + l2/2 * |w|^2`, for counts `y >= 0`.

    The means are `m_i = exp(<x_i, w> + offset_i)`, and the sum is half the deviance. The logarithm
    of an exposure goes into `offset`. The other arguments are as in `LinearModel`.
    """

    _loss = PoissonLoss()

    def _caveats(self, psi: Penalty | None) -> list[str]:
        used, counts = 1.0 * (self._rows.weights > 0), self._rows.targets
        rows = used * (counts > 0), used * (counts == 0)
        columns = unbounded_columns(self._design, self._ridge == 0, psi, *rows)
        warning = (
            f"The weights of columns {columns[:10].tolist()} have no finite optimum, as they "
            "single out rows whose counts are all zero. Merge that level, or add a penalty."
        )
        return super()._caveats(psi) + [warning] * bool(columns.size)
