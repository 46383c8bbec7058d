"""The Super-Universal Regularized Newton Method, sparse and matrix-free."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from . import autodiff, gallery, objectives, penalties
    from ._constrained.constraints import LinearConstraint
    from ._feasibility.certificate import check_certificate
    from ._feasibility.find import find_feasible
    from ._feasibility.project import project
    from ._io.libsvm import read_libsvm
    from ._minimize import minimize
    from ._newton.result import Status
    from ._operators.derivative_check import check_derivatives
    from ._operators.functions import Oracle
    from ._scipy_method import scipy_method

# Names load on first use: importing Numba and all of SciPy takes longer than most fits.
_HOMES = {
    "LinearConstraint": "._constrained.constraints",
    "Oracle": "._operators.functions",
    "Status": "._newton.result",
    "check_certificate": "._feasibility.certificate",
    "check_derivatives": "._operators.derivative_check",
    "find_feasible": "._feasibility.find",
    "project": "._feasibility.project",
    "minimize": "._minimize",
    "read_libsvm": "._io.libsvm",
    "scipy_method": "._scipy_method",
}
_SUBPACKAGES = ("autodiff", "distributed", "estimators", "gallery", "objectives", "penalties")

__all__ = [
    "LinearConstraint",
    "Oracle",
    "Status",
    "__version__",
    "autodiff",
    "check_certificate",
    "check_derivatives",
    "find_feasible",
    "gallery",
    "minimize",
    "objectives",
    "penalties",
    "project",
    "read_libsvm",
    "scipy_method",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_SUBPACKAGES})
