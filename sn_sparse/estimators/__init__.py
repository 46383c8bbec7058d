"""Estimators with scikit-learn's interface. They need the `sklearn` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._cross_validation import LogisticRegressionCV
    from ._logistic import LogisticRegression, logistic_regression_path

__all__ = ["LogisticRegression", "LogisticRegressionCV", "logistic_regression_path"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from sklearn.utils.validation import validate_data  # noqa: F401
    except ImportError as error:
        raise ImportError(
            f"{name} needs scikit-learn 1.6 or later: pip install 'sn-sparse[sklearn]'"
        ) from error
    home = "._cross_validation" if name == "LogisticRegressionCV" else "._logistic"
    return getattr(import_module(home, __name__), name)


def __dir__() -> list[str]:
    return __all__
