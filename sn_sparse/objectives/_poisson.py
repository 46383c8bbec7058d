"""Poisson regression."""

from typing import Any

from .._core.penalty import Penalty
from .._kernels.jit import Array, Vector
from ._empty_levels import unbounded_columns
from ._entropy import relative_entropy
from ._linear_model import Regression
from ._tweedie import TweedieLoss


class PoissonLoss(TweedieLoss):
    def __init__(self) -> None:
        super().__init__(1.0)

    def _fenchel_gap(self, z: Vector, y: Array, weights: Vector, at: Any, shift: Vector) -> float:
        return relative_entropy(at[2], shift, z)  # finite also where a mean has underflowed


class Poisson(Regression):
    """`C * sum_i s_i (m_i - y_i + y_i log(y_i / m_i)) + l2/2 * |w|^2`, for counts `y >= 0`.

    The means are `m_i = exp(<x_i, w> + offset_i)`, and the sum is half the deviance. The logarithm
    of an exposure goes into `offset`. The other arguments are as in `LinearModel`.
    """

    _loss = PoissonLoss()

    def _caveats(self, psi: Penalty | None) -> list[str]:
        used, counts = 1.0 * (self._rows.weights > 0), self._rows.targets[:, 1]
        rows = used * (counts > 0), used * (counts == 0)
        columns = unbounded_columns(self._design, self._ridge == 0, psi, *rows)
        warning = (
            f"The weights of columns {columns[:10].tolist()} have no finite optimum, as they "
            "single out rows whose counts are all zero. Merge that level, or add a penalty."
        )
        return super()._caveats(psi) + [warning] * bool(columns.size)
