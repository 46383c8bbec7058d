"""Logistic regression with its penalty chosen by cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from .._glm.cross_validation import best_of, search_grid
from .._glm.problem import Fit
from .._kernels.jit import Array, Vector
from ._base import LogisticModel, sample_weights, warn_of_failures
from ._logistic import LogisticRegression
from ._scoring import scorer_of
from ._settings import grids_of, inverse, l1_share, unless_deprecated, uses_alpha


@dataclass(repr=False, eq=False, kw_only=True)
class LogisticRegressionCV(LogisticModel):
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
        samples, y = problem.samples, classes[problem.samples.y]
        folds = list(check_cv(self.cv, y, classifier=True).split(samples.X, y, groups))
        if not folds:
            raise ValueError("cv gave no folds")
        # Scores count the samples' own weights, without those of the classes.
        weights = None if sample_weight is None else sample_weights(sample_weight, y.size)
        each = problem if problem.threads is None else replace(problem, threads=1)

        def rate(fits: list[Fit], test: Array) -> list[float]:
            held_out, judge, scores = samples.take(test), _HeldOutModel(), []
            weighted = {} if weights is None else {"sample_weight": weights[test]}
            judge.offset, judge.n_features_in_ = held_out.offset, self.n_features_in_
            for fit in fits:
                judge._adopt(fit.table, classes, problem.model)
                scores.append(scorer(judge, held_out.X, y[test], **weighted))
            return scores

        def on_threads(search: Any, folds: Any) -> Any:
            return Parallel(self.n_jobs, prefer="threads")(map(delayed(search), folds))

        fits, tables, scores = search_grid(each, folds, grid, ratios, rate, on_threads)
        n_iter = np.reshape([max(fit.iterations, default=0) for fit in fits], scores.shape)
        best_C, best_ratio = best_of(scores.mean(axis=0, keepdims=True) if self.refit else scores)
        table = tables[np.arange(len(folds)), best_ratio, best_C].mean(axis=0)
        C, alpha, ratio = grid[best_C].mean(), alphas[best_C].mean(), ratios[best_ratio].mean()
        if uses_alpha(self.Cs, self.alphas, 10, "alphas or Cs"):  # the mean is of what was given
            C = inverse(alpha)
        elif best_C.size > 1:
            alpha = inverse(C)
        if self.refit:
            fits.append(problem.prepared().fit(C, ratio, table))
            table = fits[-1].table
        self._adopt(samples.rounded(table), classes, problem.model)
        self.Cs_, self.l1_ratios_ = grid, ratios if self._has_ratios() else np.array([None])
        self.alphas_ = alphas
        self._publish(float(C), float(alpha), float(ratio), scores, tables, n_iter)
        warn_of_failures(fits)
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The score that `scoring` names."""
        check_is_fitted(self)
        weighted = {} if sample_weight is None else {"sample_weight": sample_weight}
        return scorer_of(self.scoring, self.classes_, on_folds=False)(self, X, y, **weighted)

    def get_metadata_routing(self) -> Any:
        """`fit` asks for `groups` if its splitter does, unless `set_fit_request` has decided."""
        request = super().get_metadata_routing()
        if request.fit.requests.get("groups") is None and hasattr(self.cv, "get_metadata_routing"):
            alias = get_routing_for_object(self.cv).split.requests.get("groups")
            request.fit.add_request(param="groups", alias=alias)
        return request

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


class _HeldOutModel(LogisticRegression):
    """What a scorer sees. It knows the held-out samples' offsets, which no scorer passes on."""

    offset: Array | None = None

    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        return super().decision_function(X, offset=self.offset)
