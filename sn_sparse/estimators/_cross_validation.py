"""Logistic regression with its penalty chosen by cross-validation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from .._kernels.jit import Array, Vector
from ._base import LogisticModel, sample_weights, warn_of_failures
from ._logistic import LogisticRegression
from ._problem import Fit, Problem
from ._samples import Samples
from ._settings import Settings, grid_of, l1_share


class LogisticRegressionCV(LogisticModel):
    """A drop-in for scikit-learn's `LogisticRegressionCV`: one warm-started path for each fold.

    Parameters
    ----------
    Cs
        The values of C, or a count of values spaced evenly in log C from 1e-4 to 1e4.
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
    C_, l1_ratio_, Cs_, l1_ratios_, scores_, coefs_paths_, n_iter_, classes_, coef_, intercept_
        As in scikit-learn.
    """

    def __init__(
        self,
        *,
        Cs: Any = 10,
        l1_ratios: Any = None,
        cv: Any = None,
        scoring: Any = None,
        refit: bool = True,
        use_legacy_attributes: bool = True,
        fit_intercept: bool = True,
        penalty: str = "auto",
        penalty_factor: Any = None,
        bounds: Any = None,
        class_weight: Any = None,
        tol: float = 1e-4,
        max_iter: int = 1000,
        max_time: float | None = None,
        solver: str = "auto",
        intercept_scaling: float = 1.0,
        multi_class: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        dual: bool = False,
        random_state: Any = None,
    ) -> None:
        self.Cs = Cs
        self.l1_ratios = l1_ratios
        self.cv = cv
        self.scoring = scoring
        self.refit = refit
        self.use_legacy_attributes = use_legacy_attributes
        self.fit_intercept = fit_intercept
        self.penalty = penalty
        self.penalty_factor = penalty_factor
        self.bounds = bounds
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.solver = solver
        self.intercept_scaling = intercept_scaling
        self.multi_class = multi_class
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.dual = dual
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> LogisticRegressionCV:
        """Search and fit. Weights and offsets count in the scores too; `groups` goes to `cv`."""
        grid, ratios, scorer = grid_of(self.Cs), self._ratios(), self._scorer()
        samples, settings, classes = self._read(X, y, sample_weight, offset)
        y = classes[samples.labels]
        folds = list(check_cv(self.cv, y, classifier=True).split(samples.X, y, groups))
        if not folds:
            raise ValueError("cv gave no folds")
        # Scores count the samples' own weights, without those of the classes.
        scored = replace(samples, weights=sample_weights(sample_weight, y.size))
        each = settings if settings.threads is None else replace(settings, threads=1)

        def search(train: Array, test: Array) -> tuple[list[Fit], list[float]]:
            problem, held_out = Problem(samples.take(train), each), scored.take(test)
            fits = [fit for ratio in ratios for fit in problem.path(grid, ratio)]
            model = _HeldOutModel(held_out, classes, settings, sample_weight is not None)
            return fits, [model.rate(fit, scorer) for fit in fits]

        results = Parallel(self.n_jobs, prefer="threads")(delayed(search)(*fold) for fold in folds)
        fits = [fit for fold_fits, _ in results for fit in fold_fits]
        shape = (len(folds), ratios.size, grid.size)
        scores = np.reshape([fold_scores for _, fold_scores in results], shape)
        tables = np.array([fit.table for fit in fits]).reshape(*shape, settings.rows, -1)
        n_iter = np.reshape([max(fit.n_iter) for fit in fits], shape)

        best_C, best_ratio = _best(scores.mean(axis=0, keepdims=True) if self.refit else scores)
        table = tables[np.arange(len(folds)), best_ratio, best_C].mean(axis=0)
        C, ratio = float(grid[best_C].mean()), float(ratios[best_ratio].mean())
        if self.refit:
            fits.append(Problem(samples, settings).fit(C, ratio, table))
            table = fits[-1].table
        self._adopt(table, classes, settings, samples.dtype_for(table))
        self.Cs_, self.l1_ratios_ = grid, ratios if self._has_ratios() else np.array([None])
        self._publish(C, ratio, scores, tables if self.fit_intercept else tables[..., :-1], n_iter)
        warn_of_failures(fits)
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The score that `scoring` names."""
        weighted = {} if sample_weight is None else {"sample_weight": sample_weight}
        return self._scorer()(self, X, y, **weighted)

    def _scorer(self) -> Any:
        return get_scorer("accuracy" if self.scoring in (None, "warn") else self.scoring)

    def _has_ratios(self) -> bool:
        unset = isinstance(self.l1_ratios, str) and self.l1_ratios == "warn"
        return not (self.l1_ratios is None or unset)

    def _ratios(self) -> Vector:
        if self.penalty is None:
            raise ValueError("penalty=None leaves nothing to choose; use LogisticRegression")
        given: Any = self.l1_ratios if self._has_ratios() else [None]
        if np.ndim(given) != 1 or len(given) == 0:
            raise ValueError(f"l1_ratios must be a list of numbers from 0 to 1, not {given!r}")
        return np.array([l1_share(self.penalty, ratio) for ratio in given])

    def _publish(self, C: float, ratio: float, scores: Array, paths: Array, n_iter: Array) -> None:
        """Lay the search out as scikit-learn does. The arrays come as (fold, ratio, C, ...)."""
        found: tuple[Any, ...] = (C, ratio, scores, paths, n_iter)
        if self.use_legacy_attributes:
            scores, paths, n_iter = (
                array.swapaxes(1, 2) if self._has_ratios() else array[:, 0] for array in found[2:]
            )
            keys = self.classes_[-paths.shape[-2] :]
            found = (
                np.full(keys.size, C),
                np.full(keys.size, ratio if self._has_ratios() else None),
                dict.fromkeys(keys, scores),
                {key: paths[..., row, :] for row, key in enumerate(keys)},
                n_iter[None],
            )
        self.C_, self.l1_ratio_, self.scores_, self.coefs_paths_, self.n_iter_ = found


def _best(scores: Array) -> tuple[Array, ...]:
    """Each fold's best C and ratio, as positions. A tie goes to the earlier C; NaN never wins."""
    by_C = np.where(np.isnan(scores), -np.inf, scores).swapaxes(1, 2)
    return np.unravel_index(by_C.reshape(len(scores), -1).argmax(axis=1), by_C.shape[1:])


class _HeldOutModel(LogisticRegression):
    """What a scorer sees. It knows the held-out samples' offsets, which no scorer passes on."""

    def __init__(self, samples: Samples, classes: Array, settings: Settings, weighted: bool):
        super().__init__()
        self.samples, self.classes, self.settings = samples, classes, settings
        self.weighted, self.n_features_in_ = weighted, samples.X.shape[1]

    def rate(self, fit: Fit, scorer: Any) -> float:
        samples = self.samples
        self._adopt(fit.table, self.classes, self.settings, np.float64)
        weighted = {"sample_weight": samples.weights} if self.weighted else {}
        return scorer(self, samples.X, self.classes[samples.labels], **weighted)

    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        return super().decision_function(X, offset=self.samples.offset)
