"""The plain hinge and the absolute loss. They have kinks, so they are penalties of the margins."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.penalty import Penalty
from .._kernels.jit import Vector
from .._newton.result import Outcome
from .._newton.stopping import DEFAULT_GAP
from .._operators.design import StoredDesign
from .._operators.design_input import as_design
from ..objectives import Quadratic
from .kinked_dual import ascend
from .screening import wants_own_steps

# What describes a smooth problem's neighbours, and would mislead a round.
_HINTS = ("kept", "h0", "loosest_solve")


class KinkedModel:
    """`sum_i price_i distance(<x_i, w>, [left_i, right_i]) + l2/2 |w|^2`."""

    def __init__(self, X: Any, l2: Vector, price: Vector, left: Vector, right: Vector) -> None:
        self._design, self._terms = as_design(X, "X"), (price, left, right)
        self._l2 = float(np.max(l2)) if np.ptp(l2) == 0 else 0.0
        self._ridge = Quadratic(sp.diags(np.broadcast_to(l2, self._design.shape[1]), format="csr"))

    def solve(self, start: Vector, psi: Penalty | None, **settings: Any) -> Outcome:
        design, option = self._design, settings.get
        is_plain = psi is None and not (wants_own_steps(settings) or option("callback"))
        if (
            is_plain
            and self._l2
            and isinstance(design, StoredDesign)
            and design.columns is not None
        ):
            deadline = time.monotonic() + (option("max_time") or math.inf)
            ftol = option("ftol") or DEFAULT_GAP
            if outcome := ascend(design, self._terms, self._l2, ftol, deadline):
                return outcome
            if option("max_time"):
                settings["max_time"] = max(0.0, deadline - time.monotonic())
        # Smooth fits need none of these kernels.
        from .._constrained.envelopes import PiecewiseEnvelope
        from .._constrained.solve import solve_split
        from .._constrained.splitting import Block, split

        loss = Block(self._design, PiecewiseEnvelope(*self._terms))
        settings = {name: value for name, value in settings.items() if name not in _HINTS}
        return solve_split(self._ridge, start, split([loss], psi, start.size), **settings)


def hinge(
    X: Any, y: Vector, *, C: float, l2: Vector, sample_weight: Vector, offset: Any = 0.0
) -> KinkedModel:
    """`max(0, 1 - y z)`, for y of 1 or -1."""
    kinks = y - np.ravel(offset)
    ends = np.where(y > 0, kinks, -np.inf), np.where(y > 0, np.inf, kinks)
    return KinkedModel(X, l2, C * sample_weight, *ends)


def epsilon_insensitive(
    X: Any, y: Vector, *, C: float, l2: Vector, sample_weight: Vector, epsilon: float
) -> KinkedModel:
    """`max(0, |z - y| - epsilon)`."""
    return KinkedModel(X, l2, C * sample_weight, y - epsilon, y + epsilon)


def is_kinked(loss: Any) -> bool:
    return getattr(loss, "func", loss) in (hinge, epsilon_insensitive)
