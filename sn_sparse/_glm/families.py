"""The distributions of a target: each one's loss, mean, range and best constant."""

import math
from typing import Any

import numpy as np
from scipy.special import expit, logit, logsumexp

from .._kernels.jit import Array, Vector
from .._operators.design_input import as_design
from ..objectives import LeastSquares, LinearModel, Loss
from ..objectives._empty_levels import unbounded_columns
from ..objectives._logistic import BinomialLoss
from ..objectives._loss import WeightedLoss
from ..objectives._poisson import PoissonLoss
from ..objectives._tweedie import TweedieLoss
from .samples import Samples

#: Stands for a share of 0, so that an intercept is finite.
LEAST_SHARE = 1e-15


class Family:
    """The normal distribution, whose mean is the margin. The others change what differs."""

    #: Half the deviance.
    loss: Loss = LeastSquares._loss
    #: What multiplies the variance, or None if the residuals must tell.
    dispersion: float | None = None

    @property
    def objective(self) -> Any:
        """A `Description`'s loss."""
        return LeastSquares

    def mean(self, margins: Array) -> Array:
        return margins

    def check(self, y: Array) -> None:
        """Refuse finite targets that the distribution never gives."""

    def null_margin(self, samples: Samples) -> float:
        """The best intercept while all weights are zero, or one near it."""
        rest = samples.y if samples.offset is None else samples.y - samples.offset[:, 0]
        first = rest[0]  # so that the mean of a constant is exact
        return float(first + np.average(rest - first, weights=samples.weights))

    def margin_unit(self, y: Array) -> float:
        """The size of a change of the margins that matters."""
        return float(y.std()) or math.inf

    def deviances(self, margins: Array, y: Vector, weights: Vector) -> Vector:
        """The mean deviance for each row of margins."""
        rows = WeightedLoss(self.loss, self.loss._targets(y), 2 * weights / weights.sum())
        return np.array([rows.evaluate(np.ascontiguousarray(z, np.float64))[0] for z in margins])

    def runaway_columns(self, samples: Samples, constant: Any, free: Array, psi: Any) -> Array:
        """Those of the `free` columns whose weights are seen to have no finite optimum."""
        return np.zeros(0, dtype=int)


class _Linked(Family):
    """Its margins have no units."""

    @property
    def objective(self) -> Any:
        return self._objective

    def _objective(self, X: Any, y: Vector, **settings: Any) -> LinearModel:
        return LinearModel(X, y, self.loss, **settings)

    def margin_unit(self, y: Array) -> float:
        return 1.0


class Binomial(_Linked):
    """Shares of successes, under the logit link."""

    loss, dispersion = BinomialLoss(), 1.0

    def mean(self, margins: Array) -> Array:
        return expit(margins)

    def null_margin(self, samples: Samples) -> float:
        if samples.offset is not None:  # it may account for the share
            return 0.0
        share = np.average(samples.y, weights=samples.weights)
        return float(logit(np.clip(share, LEAST_SHARE, 1 - LEAST_SHARE)))


class Tweedie(_Linked):
    """A variance that goes with the mean to a power from 1 to 2, under the log link."""

    def __init__(self, power: float) -> None:
        self.power, self.dispersion = power, 1.0 if power == 1 else None
        self.loss = PoissonLoss() if power == 1 else TweedieLoss(power)

    def mean(self, margins: Array) -> Array:
        return np.exp(margins)

    def check(self, y: Array) -> None:
        if (bad := y <= 0 if self.power == 2 else y < 0).any():
            name = {1: "Poisson", 2: "Gamma"}.get(self.power, "Tweedie")  # type: ignore[call-overload]
            demand, row = "be positive" if self.power == 2 else "not be negative", bad.argmax()
            hint = ". A Tweedie power between 1 and 2 allows zeros" if y[row] == 0 else ""
            raise ValueError(f"y must {demand} for a {name} model, but row {row} is {y[row]}{hint}")

    def null_margin(self, samples: Samples) -> float:
        totals = samples.weights * samples.y
        if not totals.any():
            raise ValueError("every y that has a weight is zero, so the intercept has no optimum")
        if samples.offset is None:
            return math.log(totals.sum() / samples.weights.sum())
        offset, power = samples.offset[:, 0], self.power
        observed = logsumexp((1 - power) * offset, b=totals)
        return float(observed - logsumexp((2 - power) * offset, b=samples.weights))

    def runaway_columns(self, samples: Samples, constant: Any, free: Array, psi: Any) -> Array:
        used = 1.0 * (samples.weights > 0)
        if not (empty := used * (samples.y == 0)).any():
            return np.zeros(0, dtype=int)
        design = as_design(samples.X, "X", constant_column=constant)
        return unbounded_columns(design, free, psi, used - empty, empty)
