"""Built-in smooth objectives. Each is an oracle for `minimize`, and they can be added with `+`."""

from .._core.sum import Sum
from ._least_squares import LeastSquares
from ._logistic import Logistic
from ._multinomial import Multinomial
from ._polytope import PolytopeFeasibility
from ._power_chain import PowerChain
from ._soft_maximum import SoftMaximum

__all__ = [
    "LeastSquares",
    "Logistic",
    "Multinomial",
    "PolytopeFeasibility",
    "PowerChain",
    "SoftMaximum",
    "Sum",
]
