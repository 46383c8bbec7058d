"""Estimators with scikit-learn's interface. They need the `sklearn` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._cross_validation import LogisticRegressionCV
    from ._generalized import GammaRegressor, PoissonRegressor, TweedieRegressor
    from ._least_squares import ElasticNet, Lasso, Ridge
    from ._least_squares_cv import ElasticNetCV, LassoCV
    from ._logistic import LogisticRegression, logistic_regression_path
    from ._paths import regularization_path
    from ._svm import LinearSVC

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "Lasso",
    "LassoCV",
    "LinearSVC",
    "LogisticRegression",
    "LogisticRegressionCV",
    "PoissonRegressor",
    "Ridge",
    "TweedieRegressor",
    "logistic_regression_path",
    "regularization_path",
]
_HOMES = "logistic cross_validation least_squares least_squares_cv generalized svm paths"


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from sklearn.utils.validation import validate_data  # noqa: F401
    except ImportError as error:
        raise ImportError(
            f"{name} needs scikit-learn 1.6 or later: pip install 'sn-sparse[sklearn]'"
        ) from error
    modules = (import_module(f"._{home}", __name__) for home in _HOMES.split())
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return __all__
