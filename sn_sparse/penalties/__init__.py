"""Nonsmooth terms psi for `minimize`: penalties, and constraints as indicator functions."""

from .._operators.user_penalty import Elementwise
from ._ball import Ball
from ._bounded_l1 import BoundedL1
from ._box import Box
from ._composite import Composed
from ._elastic_net import ElasticNet
from ._group_lasso import GroupLasso
from ._l1 import L1
from ._non_negative import NonNegative
from ._separable import Separable
from ._simplex import Simplex
from ._total_variation import TotalVariation

__all__ = [
    "L1",
    "Ball",
    "BoundedL1",
    "Box",
    "Composed",
    "ElasticNet",
    "Elementwise",
    "GroupLasso",
    "NonNegative",
    "Separable",
    "Simplex",
    "TotalVariation",
]
