"""Least squares with a ridge, with L1, or with both."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.metadata_routing import UNUSED

from .._inputs.checks import as_number, as_weights
from .._kernels.jit import Array
from ._paths import regularization_path
from ._regressor import LinearRegressor
from ._scaling import Scaling
from ._settings import choice, count_or_values

_DIRECT = ("cholesky", "svd")
_ITERATIVE = ("lsqr", "sparse_cg", "sag", "saga", "lbfgs")
# Where scikit-learn solves directly and ignores `tol`, its users count on eight digits or so.
_DIRECT_TOL = 1e-9


@dataclass(repr=False, eq=False, kw_only=True)
class SquaredLossModel(LinearRegressor):
    positive: bool = False
    copy_X: bool = True
    random_state: Any = None

    _default_score = "negative mean squared error"


@dataclass(repr=False, eq=False)
class Ridge(SquaredLossModel):
    """A drop-in for scikit-learn's `Ridge`: `sum_i s_i (y_i - z_i)^2 + alpha * |w|^2`.

    y may have a column for each target, and `alpha` an entry for each. With an `l1_ratio`, the
    penalty is `alpha * (2 * l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2)`. Every `solver` leads to
    the same method. The manual's page on regression has the parameters that all estimators add.
    """

    alpha: Any = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.0
    solver: str = "auto"
    max_iter: int | None = None
    warm_start: bool = False

    _scaling = Scaling(averaged=False, factor=2.0)
    _several_targets = True

    def _penalty(self) -> tuple[Any, float]:
        ratio = as_number(self.l1_ratio, "l1_ratio", at_least=0, at_most=1)
        return as_weights(self.alpha, "alpha", np.size(self.alpha)).squeeze()[()], ratio

    def _tolerance(self, X: Any) -> Any:
        solver = choice(self.solver, "solver", ("auto", *_DIRECT, *_ITERATIVE))
        is_direct = solver in _DIRECT or (solver == "auto" and not sp.issparse(X))
        tol = as_number(self.tol, "tol", at_least=0)
        return min(tol, _DIRECT_TOL) if is_direct else tol

    def _report(self, iterations: list[int], gaps: list[Any]) -> None:
        super()._report(iterations, gaps)
        self.n_iter_, self.solver_ = np.array(iterations, dtype=np.int32), self.solver


@dataclass(repr=False, eq=False, kw_only=True)
class NetModel(SquaredLossModel):
    """What the lasso and the elastic net share with their searches."""

    precompute: Any = False
    selection: str = "cyclic"

    @property
    def sparse_coef_(self) -> Any:
        return sp.csr_matrix(self.coef_)

    @classmethod
    def path(cls, X: Any, y: Any, **settings: Any) -> tuple[Array, ...]:
        """scikit-learn's `enet_path`, for one target. `regularization_path` does more."""
        grid = count_or_values(settings.pop("alphas", None), settings.pop("n_alphas", None))
        eps, with_counts = settings.pop("eps", 1e-3), settings.pop("return_n_iter", False)
        for unused in "Xy", "coef_init", "check_input":
            settings.pop(unused, None)
        model = ElasticNet(**{"l1_ratio": cls.l1_ratio, "fit_intercept": False} | settings)
        path = regularization_path(model, X, y, grid, eps=eps, sparse=False)
        return (path.alphas, path.coefs.T, path.gaps, path.n_iter)[: 3 + with_counts]

    def _tolerance(self, X: Any) -> Any:
        choice(self.selection, "selection", ("cyclic", "random"))
        return self.tol

    def _report(self, iterations: list[int], gaps: list[Any]) -> None:
        # scikit-learn counts the pass that finds the start optimal.
        super()._report([max(count, 1) for count in iterations], gaps)
        self.dual_gap_ = np.array(gaps, dtype=np.float64).squeeze()[()]


@dataclass(repr=False, eq=False)
class ElasticNet(NetModel):
    """A drop-in for scikit-learn's `ElasticNet`.

    It minimizes half the weighted mean of the squared errors, plus
    `alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2 / 2)`. y may have a column for each target.
    The manual's page on regression has the parameters that all estimators add.
    """

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.5
    warm_start: bool = False

    _several_targets = True
    __metadata_request__fit = {"check_input": UNUSED}  # noqa: RUF012

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        check_input: bool = True,
        *,
        offset: Any = None,
    ) -> Any:
        """Fit the model. `offset` is added to the prediction. The input is always checked."""
        return super().fit(X, y, sample_weight, offset=offset)


@dataclass(repr=False, eq=False, kw_only=True)
class Lasso(ElasticNet):
    """A drop-in for scikit-learn's `Lasso`: an `ElasticNet` whose `l1_ratio` is 1 by default."""

    l1_ratio: float = 1.0
