"""A user's stopping rule."""

from typing import Any

from .point import Point
from .stopping import StoppingRule


class _Candidate:
    """What the rule sees of a point. The gap is worked out only if it is asked for."""

    def __init__(self, point: Point) -> None:
        self._point, self.fun, self.grad_norm = point, point.value, point.grad_norm
        self.x, self.subgradient = point.x.copy(), point.subgradient.copy()

    @property
    def gap(self) -> float | None:
        return self._point.gap


class UserRule(StoppingRule):
    def __init__(self, rule: Any) -> None:
        self._is_met = getattr(rule, "is_met", rule)
        if not callable(self._is_met):
            raise TypeError("stopping_rule must be a function, or an object with is_met(point)")

    def is_met(self, point: Point) -> str | None:
        return "the stopping rule is met" if self._is_met(_Candidate(point)) else None
