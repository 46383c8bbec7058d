"""What a user wrote for unknowns with several axes, as the solver needs it: on vectors."""

import math
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from .._core.objective import Objective
from .._inputs.shapes import OnVectors, Shape, flattened
from .._kernels.jit import Vector
from .differences import GradientDifferences
from .joint import Joint, joint_of
from .oracle import _UserObjective, as_objective, dimension_of
from .sum import Sum
from .user_penalty import UserPenalty, as_penalty

# An oracle's optional methods, with the name of each result that has the shape of x.
_OPTIONAL = {
    "along_line": None,
    "error_bound": None,
    "hessian_approximation": None,
    "hessian_diagonal": "the Hessian's diagonal",
}


def flat_oracle(oracle: Any, shape: Shape) -> Any:
    """Built-in objectives act on the flattening as they are, also within a sum."""
    if isinstance(oracle, Sum):
        oracle = copy(oracle)
        oracle._terms = [
            as_objective(flat_oracle(term.oracle, shape), term.dim)
            if isinstance(term, _UserObjective)
            else term
            for term in oracle._terms
        ]
    return oracle if isinstance(oracle, Objective) else _FlatOracle(oracle, shape)


class _FlatOracle:
    """Results keep their type, which shows the oracle's precision."""

    def __init__(self, oracle: Any, shape: Shape) -> None:
        self.dim = dimension_of(oracle)
        self._oracle, self._shape = oracle, shape
        self._shaped_gradient = OnVectors(oracle.gradient, shape, "the gradient")
        self.value: Any = OnVectors(oracle.value, shape)
        self.gradient: Any = self._shaped_gradient
        if (joint := joint_of(oracle)) is not None:

            def both(x: Vector) -> tuple[Any, Any]:
                value, gradient = joint(x.reshape(shape))
                return value, flattened(gradient, "the gradient", shape)

            flat = Joint(both)
            self.value, self.gradient = flat.value, flat.gradient

    def __getattr__(self, name: str) -> Any:
        given = getattr(self._oracle, name)
        if name in _OPTIONAL and callable(given):
            return OnVectors(given, self._shape, _OPTIONAL[name])
        if name == "near_null_space":
            return _merged_axes(given, self._shape)
        return flat_metric(given, self._shape) if name == "suggested_metric" else given

    def hessian(self, x: Vector) -> Any:
        given = self._oracle.hessian(x.reshape(self._shape))
        if isinstance(given, GradientDifferences) and given.gradient == self._shaped_gradient:
            return GradientDifferences(self.gradient, x)  # the solver knows it by this gradient
        if getattr(given, "shape", None) == 2 * self._shape:
            return given.reshape(x.size, x.size)
        return given


def _merged_axes(columns: Any, shape: Shape) -> Any:
    leads = np.shape(columns)[: len(shape)] == shape
    return np.reshape(columns, (math.prod(shape), -1)) if leads else columns


def flat_metric(metric: Any, shape: Shape) -> Any:
    """An array with the shape of x is a diagonal."""
    return np.ravel(metric) if getattr(metric, "shape", None) == shape else metric


def flat_penalty(psi: Any, shape: Shape) -> Any:
    if psi is None:
        return None
    penalty = as_penalty(psi, shape)
    own = None if isinstance(penalty, UserPenalty) else getattr(penalty, "_shape", None)
    if own not in (None, shape):
        raise ValueError(f"psi has arrays of shape {own}, but x has shape {shape}")
    return penalty.for_shape(shape)


def shaped_observer(observer: Callable[[Any], Any] | None, shape: Shape) -> Any:
    """A callback or a stopping rule that finds the arrays of its argument in this shape."""
    if not callable(observer):
        return observer

    def observe(state: Any) -> Any:
        for name in ("x", "previous_x", "subgradient"):
            if hasattr(state, name):
                setattr(state, name, getattr(state, name).reshape(shape))
        return observer(state)

    return observe
