"""Grids of alpha, and their scores on folds."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed

from .._glm.cross_validation import on_rows
from .._glm.direct import DirectFolds, DirectProblem
from .._glm.grid import EmptyModel
from .._glm.problem import Problem
from .._glm.trail import Trail
from .._inputs.checks import as_count, as_number, as_vector
from .._kernels.jit import Array, Vector
from .._newton.result import Outcome
from ._base import sample_weights
from ._scoring import scorer_of

# Where no weight would move at any strength, every alpha is this, as in scikit-learn.
_NO_STRENGTH = float(np.finfo(np.float64).resolution)


def empty_model(whole: Any, given: Any) -> Any:
    """Of a prepared problem, if the `given` alphas are only a count."""
    if np.ndim(given):
        return None
    return whole if isinstance(whole, DirectProblem) else EmptyModel(whole)


def alpha_grid(
    estimator: Any, problem: Problem, empty: Any, ratio: float, given: Any, eps: float
) -> Vector:
    """The `given` alphas in decreasing order, or so many from where the `empty` model ends."""
    if empty is None:
        alphas = as_vector(given, "alphas")
        if alphas.size == 0 or alphas.min() < 0:
            raise ValueError(f"alphas must be a count or a list of numbers from 0 up, not {given}")
        return np.sort(alphas)[::-1]
    count, eps = as_count(given, "alphas", at_least=1), as_number(eps, "eps", above=0)
    first, typical = (empty.freeing_strength() / ratio,) * 2 if ratio else empty.ridge_range()
    if not first > 0:
        return np.full(count, _NO_STRENGTH)
    if first == np.inf:
        raise ValueError("the arithmetic overflowed. Rescale the features, y or the weights")
    ends = estimator._scaling.invert(1 / np.array([first, eps * typical]), problem.samples.weights)
    return np.sort(np.geomspace(ends[0], ends[1], count))[::-1]


class Search:
    """Scores fits on the samples that they have not seen. The problem is not prepared."""

    def __init__(
        self, estimator: Any, problem: Problem, classes: Any, sample_weight: Any, groups: Any
    ) -> None:
        self._estimator, self._classes, self._groups = estimator, classes, groups
        #: Threads that were asked for take a fold each.
        self.problem = problem if problem.threads is None else replace(problem, threads=1)
        # Scores count the samples' own weights, without those of the classes.
        self._weights = sample_weights(sample_weight, problem.samples.weights.size)
        self._is_weighted = sample_weight is not None
        self.failures: list[Outcome] = []

    def folds(self, cv: Any) -> list[tuple[Array, Array]]:
        X, y, classes = self.problem.samples.X, self.problem.samples.y, self._classes
        labels = y if classes is None else classes[np.rint(y).astype(int)]
        splitter = check_cv(cv, labels, classifier=classes is not None)
        rows = np.arange(y.size)
        folds = [(rows[fit], rows[test]) for fit, test in splitter.split(X, labels, self._groups)]
        if not folds:
            raise ValueError("cv gave no folds")
        return folds

    def on_threads(self, function: Any, folds: Any) -> Any:
        return Parallel(self._estimator.n_jobs, prefer="threads")(map(delayed(function), folds))

    def begin(self, cv: Any, least_ratio: float, whole: Problem) -> Any:
        """Draw the folds for `run`, and return the `whole` problem, prepared."""
        self._folds = self.folds(cv)
        for rows, test in self._folds:
            if not self.problem.samples.weights[rows].any():
                raise ValueError("a fold leaves no sample with a weight above zero to fit")
            if not self._weights[test].any():
                raise ValueError("a fold leaves no sample with a weight above zero to score")
        self._direct = DirectFolds.of(self.problem, least_ratio, self._folds)
        return self._direct.whole() if self._direct else whole.prepared()

    def run(self, scoring: Any, ratios: Any, grids: Array) -> tuple[Array, Any]:
        """The scores by fold, ratio and alpha, and the trails by fold and ratio."""
        scorer = scoring and scorer_of(scoring, self._classes, on_folds=True)

        def search(fold: int) -> tuple[list[Any], list[Trail]]:
            (rows, test), direct = self._folds[fold], self._direct
            own, sums = (
                direct.fold(fold) if direct else (on_rows(self.problem, rows).prepared(), None)
            )
            Cs = self._estimator._scaling.invert(grids, self.problem.samples.weights[rows])
            trails = [Trail(own, *pair) for pair in zip(Cs, ratios, strict=True)]
            return [self._rate(trail, test, scorer, sums) for trail in trails], trails

        scores, trails = zip(*self.on_threads(search, range(len(self._folds))), strict=True)
        self.failures += [end for own in trails for trail in own for end in trail.failures]
        return np.array(scores, dtype=np.float64), trails

    def score(self, judge: Any, tables: Any, test: Array, scorer: Any) -> list[float]:
        """What a scorer says of each table, when it is set in a copy of the `judge`."""
        held_out = replace(self.problem.samples, weights=self._weights).take(test)
        is_weighted, judge, scores = self._is_weighted, copy(judge), []
        if self._classes is not None and held_out.y.dtype.kind == "f":
            # A row of shares counts as one row of each class.
            shares, is_weighted = np.append(1 - held_out.y, held_out.y), True
            held_out = held_out.take(np.tile(np.arange(test.size), 2))
            labels = np.repeat([0, 1], test.size)
            held_out = replace(held_out, y=labels, weights=held_out.weights * shares)
        y = held_out.y if self._classes is None else self._classes[held_out.y]
        weighted = {"sample_weight": held_out.weights} if is_weighted else {}
        vars(judge).pop("feature_names_in_", None)
        judge._held_out, judge._encoding, judge.n_features_in_ = held_out, None, held_out.X.shape[1]
        for table in tables:
            judge._adopt(table, self._classes, self.problem.model)
            scores.append(scorer(judge, held_out.X, y, **weighted))
        return scores

    def _rate(self, trail: Trail, test: Array, scorer: Any, moments: Any) -> Any:
        if scorer:
            return self.score(self._estimator, map(trail.table, range(len(trail))), test, scorer)
        if moments is not None:
            weights, intercepts = trail.split()
            if (errors := moments.mean_squared_errors(weights.toarray(), intercepts)) is not None:
                return -errors
        model, samples = self.problem.model, self.problem.samples
        margins = trail.margins(samples, test)
        return self._estimator._rate(margins, model, samples.y[test], self._weights[test])


class SplitterRouting:
    """For an estimator with a `cv`."""

    def get_metadata_routing(self: Any) -> Any:
        """`fit` asks for `groups` if its splitter does, unless `set_fit_request` has decided."""
        request = super().get_metadata_routing()  # type: ignore[misc]
        if request.fit.requests.get("groups") is None and hasattr(self.cv, "get_metadata_routing"):
            alias = get_routing_for_object(self.cv).split.requests.get("groups")
            request.fit.add_request(param="groups", alias=alias)
        return request
