"""How accurately to solve for a searched step, whose small lambda makes the inexact rule strict."""

from .point import Point
from .stopping import Stopping


class Forcing:
    def __init__(self, start: Point, stopping: Stopping) -> None:
        self._first_norm, self._stopping = start.grad_norm, stopping

    def at(self, point: Point) -> float:
        """The relative residual to ask for. It fades with the gradient, for a superlinear end."""
        fading = min(0.3, (point.grad_norm / self._first_norm) ** 0.5)
        return max(fading, min(0.5, self._stopping.useful_reduction(point)))
