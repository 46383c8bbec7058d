"""The fits of any estimator along a series of penalties."""

from __future__ import annotations

import math
from copy import copy
from typing import Any

import numpy as np
from sklearn.base import clone

from .._glm.cross_validation import one_standard_error
from .._glm.direct import each_problem
from .._glm.problem import Problem
from .._glm.trail import Trail
from .._inputs.checks import as_count
from .._kernels.jit import Array, Vector
from ._base import LinearEstimator, warn_of_failures
from ._plots import plot_path, plot_scores, plot_weights
from ._search import Search, alpha_grid, empty_model
from ._settings import choice, grid_of, inverse

# glmnet's: with more features than samples, weaker penalties than the first only interpolate.
_WIDE_EPS, _TALL_EPS = 1e-2, 1e-4
# From this many features on, a path with L1 is worth the inconvenience of a sparse array.
_SPARSE_FROM = 1000


def regularization_path(
    estimator: Any,
    X: Any,
    y: Any,
    alphas: Any = None,
    *,
    Cs: Any = None,
    eps: float | None = None,
    max_nonzeros: int | None = None,
    cv: Any = None,
    scoring: Any = None,
    sample_weight: Any = None,
    offset: Any = None,
    groups: Any = None,
    sparse: bool | None = None,
) -> FittedPath:
    """Fit copies of an estimator from a strong penalty to a weak one, each from those before it.

    Parameters
    ----------
    estimator
        Any of this package's. Its own alpha or C is ignored; its `max_time` limits all the fits.
    alphas, Cs
        The strengths in any order, or a count, 100 by default. A classifier's alpha is `1 / C`.
        A count starts at the strength that first frees a weight.
    eps
        The last alpha of a count over the first: 1e-4, or 1e-2 with more features than samples.
    max_nonzeros
        The path ends before the first fit that uses more features than this.
    cv, groups
        A number of folds, a splitter, or pairs of indices, and what the splitter gets.
    scoring
        The name of a score, or `scorer(estimator, X, y)`. None means minus the mean squared error,
        deviance or log loss, and accuracy for `LinearSVC`.
    sample_weight, offset
        As in `fit`. They count in the scores too.
    sparse
        Whether `coefs` is a sparse array. None means so with L1 on over 1,000 features.
    """
    if not isinstance(estimator, LinearEstimator):
        raise TypeError(f"estimator must be one of sn_sparse.estimators, not {estimator!r}")
    model, own = clone(estimator)._for_path()
    given = _strengths(model, alphas, Cs, own.get("alphas", 100))
    cv, eps = own.get("cv") if cv is None else cv, own.get("eps") if eps is None else eps
    scoring = own.get("scoring") if scoring is None else scoring
    if cv is None and (scoring is not None or groups is not None):
        raise ValueError("scoring and groups are for cross-validation; give cv too")
    most = math.inf if max_nonzeros is None else as_count(max_nonzeros, "max_nonzeros")
    ratio, (problem, classes) = model._penalty()[1], model._read(X, y, sample_weight, offset)
    if problem.samples.y.ndim > 1:
        raise ValueError(f"a path has one target, but y has shape {problem.samples.y.shape}")
    height, width = problem.samples.X.shape
    eps = eps if eps is not None else _WIDE_EPS if width > height else _TALL_EPS
    search = Search(model, problem, classes, sample_weight, groups)
    if cv is not None:
        whole = search.begin(cv, ratio, problem)
    else:  # a path that stops early may never need most of a Gram matrix
        whole = (
            next(each_problem(problem, ratio, is_path=most == math.inf))
            if ratio
            else problem.prepared()
        )
    grid, trail = _follow(model, problem, whole, ratio, given, eps, most)
    is_sparse = ratio > 0 and width > _SPARSE_FROM if sparse is None else sparse
    path = FittedPath(model, problem, classes, grid, trail, is_sparse)
    if cv is not None:
        path._add_scores(search.run(scoring, [ratio], grid[None])[0][:, 0], scoring)
    warn_of_failures(model, trail.failures + search.failures)
    return path


def _strengths(model: Any, alphas: Any, Cs: Any, default: Any) -> Any:
    if Cs is None:
        return default if alphas is None else alphas
    if alphas is not None or model._scaling.factor is not None:
        raise ValueError("give alphas or Cs, not both; only a classifier has Cs")
    return Cs if np.ndim(Cs) == 0 else inverse(grid_of(Cs))


def _follow(
    model: Any, problem: Problem, whole: Any, ratio: float, given: Any, eps: float, most: float
) -> tuple[Vector, Trail]:
    empty = empty_model(whole, given)
    grid = alpha_grid(model, problem, empty, ratio, given, eps)
    Cs = model._scaling.invert(grid, problem.samples.weights)
    trail = Trail(whole, Cs, ratio, most, empty.table if empty and ratio else None)
    if not len(trail):
        raise ValueError(
            f"even at alpha={grid[0]:g} the fit uses more than max_nonzeros={most} features. Only "
            "L1 keeps weights at zero, and only those with a penalty_factor above 0"
        )
    return grid[: len(trail)], trail


class FittedPath:
    """What `regularization_path` found, with an entry for each step from the strongest penalty.

    Attributes
    ----------
    alphas, Cs
        The strengths. Only classifiers have `Cs`.
    coefs, intercepts
        Each step's `coef_` and `intercept_`, where two classes have one vector and one number. A
        sparse `coefs` has a row for each step, with the classes one after another.
    n_nonzeros, n_iter, gaps
        The features in use, the Newton iterations, and `gap_`, with NaN for None.
    feature_names, classes
        As the estimator has them.
    scores, mean_scores, score_errors
        With `cv`: by fold and step, their means, and the means' standard errors. More is better.
    best_index, best_alpha, index_1se, alpha_1se
        With `cv`: the best mean, and the strongest penalty within one standard error of it.
    """

    scores = mean_scores = score_errors = None  # type: Any
    best_index = best_alpha = index_1se = alpha_1se = None  # type: Any
    _score_name = "score"

    def __init__(
        self, model: Any, problem: Problem, classes: Any, alphas: Vector, trail: Trail, sparse: bool
    ) -> None:
        self._model, self._description, self._trail = model, problem.model, trail
        self.alphas, self.classes, steps = alphas, classes, len(trail)
        self.Cs = None if classes is None else inverse(alphas)
        weights, intercepts = trail.split()
        rows = (steps, -1) if len(intercepts) > steps else (steps,)
        self.intercepts = intercepts.reshape(rows)
        self.coefs = (
            weights.reshape(steps, -1).tocsr()
            if sparse
            else weights.toarray().reshape(*rows, weights.shape[1])
        )
        self.n_nonzeros, self.n_iter = np.array(trail.used_features), np.array(trail.iterations)
        Cs = model._scaling.invert(alphas, problem.samples.weights)
        gaps = [model._gap(gap, C, problem) for gap, C in zip(trail.gaps, Cs, strict=True)]
        self.gaps = np.array(gaps, dtype=np.float64)
        self.feature_names = self.estimator(0).get_feature_names_out()

    def estimator(self, step: int | str = "best") -> Any:
        """The fitted estimator at a step's position, or with `cv`, at "best" or "1se"."""
        if isinstance(step, str):
            is_best = choice(step, "step", ("best", "1se")) == "best"
            if self.scores is None:
                raise ValueError(f"step={step!r} needs a path with cv; give a step's position")
            step = self.best_index if is_best else self.index_1se
        model, alpha, gap = copy(self._model), float(self.alphas[step]), float(self.gaps[step])
        model._set_alpha(alpha)
        model._adopt(self._trail.table(int(step)), self.classes, self._description)
        model._report([int(self.n_iter[step])], [None if math.isnan(gap) else gap])
        return model

    def plot_weights(self, ax: Any = None) -> Any:
        """Draw each coefficient against the strength, and return the matplotlib axes."""
        return plot_weights(self, self._trail.split()[0], ax)

    def plot_scores(self, ax: Any = None) -> Any:
        """Draw the mean scores with their standard errors, and return the matplotlib axes."""
        if self.scores is None:
            raise ValueError("a path has scores only with cv")
        return plot_scores(self, self._score_name, ax)

    def plot(self) -> Any:
        """Draw the weights, beside the scores if there are any, and return the figure."""
        return plot_path(self)

    def __repr__(self) -> str:
        ends = f"alpha from {self.alphas[0]:.3g} to {self.alphas[-1]:.3g}"
        return f"<path of {type(self._model).__name__}: {self.alphas.size} steps, {ends}>"

    def _add_scores(self, scores: Array, scoring: Any) -> None:
        self.scores, self.mean_scores = scores, scores.mean(axis=0)
        self.score_errors, self.best_index, self.index_1se = one_standard_error(scores)
        self.best_alpha, self.alpha_1se = self.alphas[[self.best_index, self.index_1se]].tolist()
        if scoring is None or isinstance(scoring, str):
            self._score_name = scoring or self._model._default_score
