"""Built-in smooth objectives. Each is an oracle for `minimize`, and they can be added with `+`."""

from .._operators.sum import Sum
from ._huber import Huber
from ._least_squares import LeastSquares
from ._linear_model import LinearModel
from ._logistic import Logistic
from ._loss import Loss
from ._multinomial import Multinomial
from ._poisson import Poisson
from ._polytope import PolytopeFeasibility
from ._power_chain import PowerChain
from ._quadratic import Quadratic
from ._soft_maximum import SoftMaximum
from ._squared_epsilon_insensitive import SquaredEpsilonInsensitive
from ._squared_hinge import SquaredHinge

__all__ = [
    "Huber",
    "LeastSquares",
    "LinearModel",
    "Logistic",
    "Loss",
    "Multinomial",
    "Poisson",
    "PolytopeFeasibility",
    "PowerChain",
    "Quadratic",
    "SoftMaximum",
    "SquaredEpsilonInsensitive",
    "SquaredHinge",
    "Sum",
]
