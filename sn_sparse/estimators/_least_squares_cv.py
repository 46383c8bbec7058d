"""The elastic net with its penalty chosen by cross-validation."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._inputs.checks import as_number
from ._base import outcomes_of, warn_of_failures
from ._least_squares import ElasticNet, NetModel
from ._search import Search, SplitterRouting, alpha_grid, empty_model
from ._settings import count_or_values


@dataclass(repr=False, eq=False, kw_only=True)
class ElasticNetCV(SplitterRouting, NetModel):
    """A drop-in for scikit-learn's `ElasticNetCV`: one warm-started path for each fold and ratio.

    Parameters
    ----------
    l1_ratio
        A share of L1, or a list of them to choose from.
    alphas, eps
        The values of alpha, or a count of values spaced evenly in log alpha: from the one that
        first frees a weight, down to `eps` times that. `n_alphas` is the count's older name.
    cv
        A number of folds, a splitter, or pairs of indices. None means 5 folds.
    n_jobs
        How many folds to fit at once, on threads.

    The other parameters are those of `ElasticNet`. `max_time` limits the whole search.

    Attributes
    ----------
    alpha_, l1_ratio_, alphas_, mse_path_, coef_, intercept_, dual_gap_, n_iter_
        As in scikit-learn.
    """

    l1_ratio: Any = 0.5
    eps: float = 1e-3
    alphas: Any = 100
    n_alphas: Any = None
    cv: Any = None
    precompute: Any = "auto"

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> Any:
        """Search and fit. Weights and offsets count in the errors too; `groups` goes to `cv`."""
        ratios, given = self._ratios(), count_or_values(self.alphas, self.n_alphas)
        problem, _ = self._read(X, y, sample_weight, offset)
        search = Search(self, problem, None, sample_weight, groups)
        whole = search.begin(self.cv, min(ratios), problem)
        empty = empty_model(whole, given)
        grids = np.array([alpha_grid(self, problem, empty, r, given, self.eps) for r in ratios])
        scores, trails = search.run(None, ratios, grids)
        ratio, step = np.unravel_index(np.nanargmax(scores.mean(axis=0)), grids.shape)
        self.alpha_, self.l1_ratio_ = grids[ratio, step], ratios[ratio]
        self.alphas_ = grids if len(ratios) > 1 and empty else grids[0]
        self.mse_path_ = np.squeeze(np.moveaxis(-scores, 0, -1))
        # One fold's weights are no more than a fit has; the folds' mean would use all of theirs.
        start = trails[0][ratio].table(int(step))
        fits = self._fit(problem, [whole], self.alpha_, self.l1_ratio_, start)
        warn_of_failures(self, search.failures + outcomes_of(fits))
        return self

    def _ratios(self) -> list[float]:
        if np.ndim(self.l1_ratio) > 1 or not np.size(self.l1_ratio):
            raise ValueError(f"l1_ratio must be a number or a list of them, not {self.l1_ratio!r}")
        given = np.atleast_1d(self.l1_ratio).tolist()
        return [as_number(ratio, "l1_ratio", at_least=0, at_most=1) for ratio in given]

    def _penalty(self) -> tuple[float, float]:
        return self.alpha_, self.l1_ratio_

    def _for_path(self) -> tuple[Any, dict[str, Any]]:
        if len(ratios := self._ratios()) > 1:
            raise ValueError("a path has one l1_ratio, but this estimator has several")
        shared = {field.name: getattr(self, field.name) for field in fields(NetModel)}
        grid = count_or_values(self.alphas, self.n_alphas)
        settings = {"alphas": grid, "eps": self.eps, "cv": 5 if self.cv is None else self.cv}
        return ElasticNet(l1_ratio=ratios[0], **shared), settings


@dataclass(repr=False, eq=False, kw_only=True)
class LassoCV(ElasticNetCV):
    """A drop-in for scikit-learn's `LassoCV`: an `ElasticNetCV` with an `l1_ratio` of 1."""

    l1_ratio: Any = 1.0
