"""How accurately to solve for a searched step, whose small lambda makes the inexact rule strict."""

import math

from .point import Point
from .stopping import StoppingRule

# The order of convergence that is aimed at.
_POWER = 1.4
# One lucky step is no reason to ask for much more than last time.
_MOST_TIGHTENING = 3.0


class Forcing:
    """Eisenstat and Walker's second choice: ask for more where the last step delivered more.

    Far from the solution the model is the limit, and accuracy is wasted. Near it the gradient
    falls as far as was asked, so the demand compounds and the end is superlinear.
    """

    def __init__(self, start: Point, stopping: StoppingRule) -> None:
        self._last_norm, self._stopping = start.grad_norm, stopping
        self._last = self._loosest = start.smooth.loosest_solve

    def at(self, point: Point) -> float:
        """The relative residual to ask for at the next iterate."""
        delivered = max(point.grad_norm / self._last_norm, self._last / _MOST_TIGHTENING)
        forcing = min(self._loosest, min(delivered, 1.0) ** _POWER)
        useful = self._stopping.useful_reduction(point)
        if useful > forcing / _MOST_TIGHTENING:  # the tolerance is within this step's reach
            forcing = min(useful, 0.5)
        self._last_norm, self._last = point.grad_norm, max(forcing, math.sqrt(point.epsilon))
        return self._last
