"""Generalized linear models of Poisson, Gamma and Tweedie targets."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._glm.families import Family, Tweedie
from .._glm.samples import Samples
from .._inputs.checks import as_number
from ._base import sample_weights
from ._regressor import LinearRegressor
from ._settings import SOLVERS, choice
from ._targets import read_numbers


@dataclass(repr=False, eq=False, kw_only=True)
class GeneralizedModel(LinearRegressor):
    alpha: float = 1.0
    l1_ratio: float = 0.0
    solver: str = "auto"
    warm_start: bool = False

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """D^2, the share of the deviance about y's mean that the model explains."""
        family, margins = self._family(), self._margins(X, offset)[:, 0]
        family.check(y := read_numbers(self, y, margins.size, several=False))
        weights, null = sample_weights(sample_weight, y.size), -np.inf
        with suppress(ValueError):  # every y is zero
            null = family.null_margin(Samples(None, y, weights, None))
        left, whole = family.deviances(np.array([margins, np.full(y.size, null)]), y, weights)
        return float(1 - left / whole) if whole > 0 else float(left == 0)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with suppress(TypeError, ValueError):  # `fit` reports a bad power or link
            tags.target_tags.positive_only = isinstance(self._family(), Tweedie)
        return tags

    def _tolerance(self, X: Any) -> Any:
        choice(self.solver, "solver", SOLVERS)
        return self.tol

    def _report(self, iterations: list[int], gaps: list[Any]) -> None:
        super()._report(iterations, gaps)
        self.solver_ = self.solver


@dataclass(repr=False, eq=False, kw_only=True)
class PoissonRegressor(GeneralizedModel):
    """A drop-in for scikit-learn's `PoissonRegressor`, for counts and rates, under the log link.

    It minimizes half the weighted mean of the deviances, plus
    `alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2 / 2)`. The logarithm of an exposure goes
    into `offset`. The manual's page on regression has the parameters that all estimators add.
    """

    def _family(self) -> Family:
        return Tweedie(1.0)


@dataclass(repr=False, eq=False, kw_only=True)
class GammaRegressor(GeneralizedModel):
    """A drop-in for scikit-learn's `GammaRegressor`, for positive y. See `PoissonRegressor`."""

    def _family(self) -> Family:
        return Tweedie(2.0)


@dataclass(repr=False, eq=False, kw_only=True)
class TweedieRegressor(GeneralizedModel):
    """A drop-in for scikit-learn's `TweedieRegressor`, where its objective is convex.

    That is a `power` of 0 with the identity `link`, or one from 1 to 2 with the log link. "auto"
    takes these. For the rest, see `PoissonRegressor`.
    """

    power: float = 0.0
    link: str = "auto"

    def _family(self) -> Family:
        power = as_number(self.power, "power")
        link = choice(self.link, "link", ("auto", "identity", "log"))
        link = link if link != "auto" else "log" if power > 0 else "identity"
        if link == "identity" and power == 0:
            return Family()
        if link == "log" and 1 <= power <= 2:
            return Tweedie(power)
        fault = "not convex"
        if link == "identity" and 0 < power <= 1:
            fault = "not convex on all coefficients, as it is undefined where a mean is negative"
        raise ValueError(
            f"the deviance of power={power:g} with the {link} link is {fault}, so no fit could be "
            "proved best. Use power=0 with the identity link, or 1 to 2 with the log link"
        )
