"""Comparing an oracle's derivatives with finite differences."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._core.derivative_check import DerivativeReport
from .._core.objective import DOUBLE, Evaluation
from .._core.work import NotFinite, Work
from .._inputs.checks import as_count, as_number, as_vector
from .._inputs.shapes import flattened, shape_of
from .._kernels.jit import Array, Vector
from .oracle import as_objective, dimension_of
from .shapes import flat_oracle

_LONGEST_STEP, _SHORTEST_STEP, _STEP_COUNT = 1e-2, 1e-12, 11
_TOO_UNCERTAIN = 1e-2
# An error counts once it is this many times what noise explains.
_MARGIN = 10
# A step of fewer roundings than this would change only the last few digits of x.
_LEAST_ROUNDINGS = 1e3


@dataclass(frozen=True)
class _Comparison:
    error: float = math.nan
    uncertainty: float = math.inf  # of the difference quotient, on the same scale

    def complaint(self, claim: str, source: str, tol: float) -> str | None:
        if self.error > tol + _MARGIN * self.uncertainty:
            return f"The {claim} disagrees with the {source}, by {self.error:.1e} relative."
        if self.uncertainty > _TOO_UNCERTAIN:
            return (
                f"The {claim} could not be checked: the {source} is noisy, rough or not finite "
                "near x. Try another point."
            )
        return None


def check_derivatives(
    oracle: Any, x: Any = None, *, tol: float = 1e-5, directions: int = 3, seed: int = 0
) -> DerivativeReport:
    """Check the gradient against the value, and the Hessian against the gradient.

    Central differences are taken along a few random `directions`, so the cost does not grow with
    the number of unknowns, and the step is chosen where they are most reliable. A derivative
    fails if its relative error exceeds `tol` by more than the differences' own error explains.
    x may have any shape. For an oracle with a `dim`, the default is random in the unit cube.
    """
    dim, random = dimension_of(oracle), np.random.default_rng(seed)
    tol = as_number(tol, "tol", above=0)
    directions = as_count(directions, "directions", at_least=1)
    if x is None and dim is None:
        raise ValueError("x is needed, since this oracle has no dim")
    if shape := shape_of(x, "x"):
        oracle, x = flat_oracle(oracle, shape), flattened(x, "x", shape)
    x = random.random(dim) if x is None else as_vector(x, "x", dim)
    here = as_objective(oracle, x.size)._evaluate(x, Work())
    if not (math.isfinite(here.value) and np.isfinite(here.gradient).all()):
        raise ValueError("the value or the gradient is not finite at x; give an x in the domain")
    here.measure_precision()
    tol = max(tol, math.sqrt(here.epsilon) if here.epsilon > DOUBLE else 0.0)
    try:
        hessian = here.hessian()
    except NotFinite:
        raise ValueError("the Hessian is not finite at x") from None
    sizes = abs(x) + (abs(x).mean() or 1.0)
    with np.errstate(all="ignore"):
        pairs = [
            _check_along(here, v, hessian.product(v))
            for v in sizes * random.standard_normal((directions, x.size))
        ]
    gradients, hessians = zip(*pairs, strict=True)
    complaints = [c.complaint("gradient", "value", tol) for c in gradients]
    complaints += [
        c.complaint("Hessian", "gradient", max(tol, _MARGIN * hessian.noise)) for c in hessians
    ]
    complaint = next(filter(None, complaints), None)
    errors = [float(np.max([c.error for c in kind])) for kind in (gradients, hessians)]
    praise = f"The gradient and the Hessian agree with differences, to {max(errors):.1e} relative."
    return DerivativeReport(complaint is None, errors[0], errors[1], complaint or praise)


def _check_along(here: Evaluation, v: Vector, product: Vector) -> tuple[_Comparison, _Comparison]:
    shortest = max(_SHORTEST_STEP, _LEAST_ROUNDINGS * here.epsilon)
    steps = np.geomspace(_LONGEST_STEP, shortest, _STEP_COUNT)
    ends = [(step, *(here.moved_to(here.x + t * v) for t in (step, -step))) for step in steps]
    ends = [end for end in ends if math.isfinite(end[1].value - end[2].value)]
    # Where a derivative vanishes, it is judged by its size a short way off.
    nearby = _size(ends[0][1].gradient * v) if ends else 0.0
    slope = np.array([here.gradient @ v])
    gradient = _compare(ends, lambda at: at.value, slope, max(_size(here.gradient * v), nearby))
    return gradient, _compare(ends, lambda at: at.gradient, product, _size(product))


def _compare(
    ends: list[Any], quantity: Callable[[Evaluation], Any], claimed: Array, scale: float
) -> _Comparison:
    """Use the difference quotient that is nearest to the one before it, allowing for rounding."""
    if not np.isfinite(claimed).all():
        return _Comparison(math.inf, 0.0)
    quotients = [
        (
            (quantity(ahead) - quantity(behind)) / (2 * step),
            ahead.epsilon * _size(quantity(ahead)) / step,
        )
        for step, ahead, behind in ends
    ]
    if quotients and not claimed.any():
        scale = max(scale, _size(quotients[0][0]))
    best = _Comparison()
    for (coarser, _), (quotient, rounding) in pairwise(quotients):
        size = max(scale, _size(quotient)) or math.inf
        uncertainty = (_size(quotient - coarser) + rounding) / size
        if uncertainty < best.uncertainty:
            best = _Comparison(_size(quotient - claimed) / size, uncertainty)
    return best


def _size(values: Any) -> float:
    return float(np.abs(values).max())
