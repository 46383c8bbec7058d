"""The per-row losses of linear models."""

import math
from typing import Any

import numpy as np

from .._inputs.checks import as_vector
from .._kernels.jit import Array, Vector
from .._kernels.threads import in_slices
from .._kernels.vectors import dot
from .._operators.design import read_only

# The rounding error of a user's loss and conjugate, over the sizes of their terms.
_ROUNDING = 1e-14
# Fewer rows than this do not keep a thread busy.
_ROWS_PER_THREAD = 12_000
#: A loss with flat pieces needs a close line search, as the pieces decide the next Hessian.
PIECEWISE_TOLERANCE = 1e-3


class Loss:
    """The loss of one row of a `LinearModel`, convex in its margin z. Write `evaluate`.

    The methods get read-only vectors with an entry for each row, and know nothing of weights.
    """

    #: If true, y must hold two labels, and the methods see the larger as +1 and the other as -1.
    binary = False

    #: Convex, right and never negative, by construction.
    _trusted = False
    #: Whether it is `(z - y)^2 / 2`.
    _is_squared = False
    #: The curvature where it is greatest, or at a typical margin.
    _typical_curvature = 1.0
    #: A line search may stop once the slope has shrunk by this factor.
    _line_tolerance = 0.1

    def evaluate(self, z: Vector, y: Vector) -> tuple[Any, Any, Any]:
        """Each row's loss, and its first and second derivatives in z."""
        raise NotImplementedError(f"{type(self).__name__} needs a method evaluate(z, y)")

    def conjugate(self, u: Vector, y: Vector) -> Any:
        """Optional, for a duality gap: each row's `sup_z (u z - loss(z, y))`, which may be inf."""
        raise NotImplementedError

    @property
    def _has_gap(self) -> bool:
        return getattr(self.conjugate, "__func__", None) is not Loss.conjugate

    def _for_many_labels(self, low: float, high: float) -> "Loss | None":
        """What stands in for a binary loss if y holds more than two values, within this range."""
        return None

    def _targets(self, y: Vector) -> Array:
        """y, checked and in the form that the other methods take."""
        return y

    def _fill(self, z: Vector, y: Array, w: Vector, slopes: Vector, curvatures: Vector, /) -> float:
        """Write the slopes and curvatures and return the sum, all weighted by w."""
        parts = self.evaluate(read_only(z), read_only(y))
        if not isinstance(parts, tuple | list) or len(parts) != 3:
            raise TypeError("a loss's evaluate must return values, slopes and curvatures")
        values, slopes[:], curvatures[:] = (_weighted(part, w, "evaluate") for part in parts)
        return float(values.sum())

    def _fenchel_gap(self, z: Vector, y: Array, weights: Vector, at: Any, shift: Vector) -> float:
        """An upper bound on `loss(z) + loss*(u) - <u, z>` at `u = slopes + shift`, where `at` is
        the weighted sum, slopes and curvatures at z. It is infinite outside the domain of loss*.
        """
        u = at[1] + shift
        duals = self.conjugate(read_only(u / np.where(weights > 0, weights, 1.0)), read_only(y))
        duals = _weighted(duals, weights, "conjugate")
        gap = at[0] + duals.sum() - dot(u, z)
        rounding = _ROUNDING * (abs(at[0]) + np.abs(duals).sum() + np.abs(u * z).sum())
        # A negative gap or curvature refutes the conjugate.
        return gap + rounding if gap >= -rounding and (at[2] >= 0).all() else math.inf

    def _dual_form(self, y: Array, weights: Vector) -> tuple[bool, Vector, Any, Any] | None:
        """If `_kernels.dual_ascent` knows it: whether it is logistic, and WEIGHT, FIRST, SECOND."""
        return None

    def _why_no_minimizer(self, z: Vector, y: Array, weights: Vector) -> str | None:
        """The reason, if these margins prove that the unpenalized sum has no minimizer."""
        return None


class CompiledLoss(Loss):
    """A built-in loss, whose `_fill` is a kernel and whose gap is free of cancellation."""

    _trusted = _has_gap = True


def _weighted(values: Any, weights: Vector, method: str) -> Vector:
    """A row of weight zero is absent, even where its loss is not finite."""
    values = np.full(weights.size, values) if np.ndim(values) == 0 else values
    values = as_vector(values, f"what the loss's {method} returns", weights.size, finite=False)
    values[weights == 0] = 0.0
    return values * weights


class WeightedLoss:
    """`sum_i weights_i * loss(z_i, targets_i)`."""

    def __init__(self, loss: Loss, targets: Array, weights: Vector) -> None:
        self.loss, self.targets, self.weights = loss, targets, weights

    def evaluate(self, z: Vector) -> tuple[float, Vector, Vector]:
        """The sum, and its first and second derivatives in each margin."""
        slopes, curvatures = np.empty_like(z), np.empty_like(z)
        least = _ROWS_PER_THREAD if self.loss._trusted else z.size + 1  # a user's gets no threads
        arrays = (z, self.targets, self.weights, slopes, curvatures)
        return sum(in_slices(self.loss._fill, *arrays, least=least)), slopes, curvatures
