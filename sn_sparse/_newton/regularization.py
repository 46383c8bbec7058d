"""Rules for lambda."""

from .._core.metric import Metric
from .._steps.subproblem import Subproblem
from .point import LEAST_LAM, Point


def natural_lam(subproblem: Subproblem) -> float:
    """A lambda on the problem's own scale, from one Hessian product."""
    curvature = subproblem.gradient_curvature
    # Where f is flat, this one makes the step as long as x is.
    by_length = subproblem.grad_norm / (subproblem.metric.norm(subproblem.x) or 1.0)
    return curvature if curvature > 1e-100 * by_length else by_length


class Adaptive:
    """Algorithm 2: lambda = H g^alpha, where H grows and shrinks by factors of 4."""

    tested = True
    # The theory asks only that H0 be small; each factor of 4 too small costs one gradient.
    _FIRST_SHARE = 1 / 64

    def __init__(self, alpha: float, h0: float | None) -> None:
        self.alpha, self.h = alpha, h0 or 0.0

    def start(self, subproblem: Subproblem) -> None:
        if not self.h:
            self.h = self._FIRST_SHARE * natural_lam(subproblem) / subproblem.grad_norm**self.alpha

    def restart(self, point: Point, metric: Metric) -> None:
        """Rounding error may have driven H up. Begin again with a step as long as x."""
        self.h = point.grad_norm ** (1 - self.alpha) / (metric.norm(point.x) or 1.0)

    def lam(self, grad_norm: float) -> float:
        return max(self.h * grad_norm**self.alpha, LEAST_LAM)

    def reject(self) -> None:
        self.h *= 4

    def accept(self, growth: float) -> None:
        """After an exact step g grows at most fourfold. If it grew more, H must fall as far."""
        self.h = max(self.h / max(4.0, growth), LEAST_LAM)


class Fixed(Adaptive):
    """Algorithm 1: lambda = (6 M_q g^(q-2))^(1/(q-1)). Only an unusable step raises it."""

    tested = False

    def __init__(self, q: float, m_q: float) -> None:
        self._constant = (6 * m_q) ** (1 / (q - 1))
        super().__init__((q - 2) / (q - 1), self._constant)

    def restart(self, point: Point, metric: Metric) -> None:
        self.h = self._constant

    def accept(self, growth: float) -> None:
        self.h = self._constant
