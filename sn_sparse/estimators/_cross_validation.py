"""Logistic regression with its penalty chosen by cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._glm.cross_validation import best_of, search_grid
from .._glm.problem import Fit
from .._kernels.jit import Array, Vector
from ._base import outcomes_of, warn_of_failures
from ._logistic import LogisticModel, LogisticRegression
from ._scoring import scorer_of
from ._search import Search, SplitterRouting
from ._settings import grids_of, inverse, l1_share, unless_deprecated, uses_alpha


@dataclass(repr=False, eq=False, kw_only=True)
class LogisticRegressionCV(SplitterRouting, LogisticModel):
    """A drop-in for scikit-learn's `LogisticRegressionCV`: one warm-started path for each fold.

    Parameters
    ----------
    Cs
        The values of C, or a count of values spaced evenly in log C from 1e-4 to 1e4.
    alphas
        `1 / Cs` or a count, as scikit-learn has it from 1.10 on. Give one of the two.
    l1_ratios
        The values of `l1_ratio`. None means L2 alone.
    cv
        A number of stratified folds, a splitter, or pairs of indices. None means 5 folds.
    scoring
        The name of a score, or `scorer(estimator, X, y)`. None means accuracy.
    refit
        True fits all the data at the best mean score. False averages each fold's best fit.
    n_jobs
        How many folds to fit at once, on threads.
    use_legacy_attributes
        Which of scikit-learn's two layouts the attributes below have.

    The other parameters are those of `LogisticRegression`. `max_time` limits the whole search.

    Attributes
    ----------
    C_, alpha_, l1_ratio_, Cs_, alphas_, l1_ratios_, scores_, coefs_paths_, n_iter_
        As in scikit-learn.
    classes_, coef_, intercept_
        As in scikit-learn.
    """

    Cs: Any = 10
    alphas: Any = None
    l1_ratios: Any = None
    cv: Any = None
    scoring: Any = None
    refit: bool = True
    use_legacy_attributes: bool = True
    fit_intercept: bool = True
    intercept_scaling: float = 1.0

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> LogisticRegressionCV:
        """Search and fit. Weights and offsets count in the scores too; `groups` goes to `cv`."""
        (grid, alphas), ratios = grids_of(self.Cs, self.alphas), self._ratios()
        problem, classes = self._read(X, y, sample_weight, offset)
        scorer = scorer_of(self.scoring, classes, on_folds=True)
        search = Search(self, problem, classes, sample_weight, groups)
        folds, judge = search.folds(self.cv), self._single(None)

        def rate(fits: list[Fit], test: Array) -> list[float]:
            return search.score(judge, (fit.table for fit in fits), test, scorer)

        fits, tables, scores = search_grid(
            search.problem, folds, grid, ratios, rate, search.on_threads
        )
        n_iter = np.reshape([max(fit.iterations, default=0) for fit in fits], scores.shape)
        best_C, best_ratio = best_of(scores.mean(axis=0, keepdims=True) if self.refit else scores)
        table = tables[np.arange(len(folds)), best_ratio, best_C].mean(axis=0)
        C, alpha, ratio = grid[best_C].mean(), alphas[best_C].mean(), ratios[best_ratio].mean()
        if uses_alpha(self.Cs, self.alphas, 10, "alphas or Cs"):  # the mean is of what was given
            C = inverse(alpha)
        elif best_C.size > 1:
            alpha = inverse(C)
        if self.refit:
            fits.append(self._fit(problem, classes, C, ratio, table))
        else:
            self._adopt(self._rounded(problem, table), classes, problem.model)
            self.gap_ = None
        self.Cs_, self.l1_ratios_ = grid, ratios if self._has_ratios() else np.array([None])
        self.alphas_ = alphas
        self._publish(float(C), float(alpha), float(ratio), scores, tables, n_iter)
        warn_of_failures(self, outcomes_of(fits))
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The score that `scoring` names."""
        check_is_fitted(self)
        weighted = {} if sample_weight is None else {"sample_weight": sample_weight}
        return scorer_of(self.scoring, self.classes_, on_folds=False)(self, X, y, **weighted)

    def _single(self, l1_ratio: float | None) -> LogisticRegression:
        shared = {field.name: getattr(self, field.name) for field in fields(LogisticModel)}
        return LogisticRegression(l1_ratio=l1_ratio, fit_intercept=self.fit_intercept, **shared)

    def _for_path(self) -> tuple[Any, dict[str, Any]]:
        if (ratios := self._ratios()).size > 1:
            raise ValueError("a path has one l1_ratio, but this estimator has several")
        grid = self.alphas if uses_alpha(self.Cs, self.alphas, 10, "alphas or Cs") else self.Cs
        grid = grid if np.ndim(grid) == 0 else grids_of(self.Cs, self.alphas)[1]
        scoring = "accuracy" if self.scoring in (None, "warn") else self.scoring
        cv = 5 if self.cv is None else self.cv
        settings = {"alphas": unless_deprecated(grid, 10), "cv": cv, "scoring": scoring}
        return self._single(float(ratios[0])), settings

    def _penalty(self) -> tuple[float, float]:
        if not self.refit:
            raise ValueError("with refit=False the model is a mean of fits: it has no one penalty")
        return inverse(np.ravel(self.C_)[0]), l1_share(self.penalty, np.ravel(self.l1_ratio_)[0])

    def _has_ratios(self) -> bool:
        return str(self.l1_ratios) not in ("None", "warn")

    def _ratios(self) -> Vector:
        if self.penalty is None:
            raise ValueError("penalty=None leaves nothing to choose; use LogisticRegression")
        given: Any = self.l1_ratios if self._has_ratios() else [None]
        if np.ndim(given) != 1 or len(given) == 0:
            raise ValueError(f"l1_ratios must be a list of numbers from 0 to 1, not {given!r}")
        return np.array([l1_share(self.penalty, ratio) for ratio in given])

    def _publish(
        self, C: float, alpha: float, ratio: float, scores: Array, paths: Array, n_iter: Array
    ) -> None:
        """Lay the search out as scikit-learn does. The arrays come as (fold, ratio, C, ...)."""
        found: tuple[Any, ...] = (C, alpha, ratio, scores, paths, n_iter)
        if unless_deprecated(self.use_legacy_attributes, False):
            scores, paths, n_iter = (
                array.swapaxes(1, 2) if self._has_ratios() else array[:, 0] for array in found[3:]
            )
            keys = self.classes_[-paths.shape[-2] :]
            found = (
                np.full(keys.size, C),
                np.full(keys.size, alpha),
                np.full(keys.size, ratio if self._has_ratios() else None),
                dict.fromkeys(keys, scores),
                {key: paths[..., row, :] for row, key in enumerate(keys)},
                n_iter[None],
            )
        self.C_, self.alpha_, self.l1_ratio_, self.scores_, self.coefs_paths_, self.n_iter_ = found
