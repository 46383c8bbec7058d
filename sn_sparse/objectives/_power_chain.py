"""The paper's worst instance."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._core.hessian import Hessian
from .._core.objective import Evaluation
from .._core.work import Work
from .._inputs.checks import as_count, as_number
from .._kernels.jit import Vector
from .._operators.hessians import MatrixHessian
from .._operators.sum import Summable


class PowerChain(Summable):
    """`(sum_i |x_i - x_(i+1)|^q + |x_n|^q) / q` in n unknowns, for q >= 2.

    Its minimum is 0, at 0. From all ones and for q > 2, a Newton step moves only one more
    coordinate than the step before, so about n iterations are needed.
    """

    def __init__(self, n: int, q: float) -> None:
        self.dim = as_count(n, "n", at_least=1)
        self.q = as_number(q, "q", at_least=2)

    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        return _ChainEvaluation(self, x, work)


class _ChainEvaluation(Evaluation):
    objective: PowerChain

    @cached_property
    def _links(self) -> Vector:
        return -np.diff(self.x, append=0.0)

    def _powers(self, less: int) -> Vector:
        with np.errstate(over="ignore"):
            return abs(self._links) ** (self.objective.q - less)

    def _value(self) -> float:
        return float(self._powers(0).sum() / self.objective.q)

    def _gradient(self) -> Vector:
        return np.diff(np.copysign(self._powers(1), self._links), prepend=0.0)

    def _hessian(self) -> Hessian:
        n, stiffness = self.x.size, (self.objective.q - 1) * self._powers(2)
        before = np.append(0.0, stiffness[:-1])
        # Written out with its zeros, so that the pattern never changes.
        data = np.column_stack([-before, before + stiffness, -stiffness]).ravel()[1:-1]
        indices = (np.arange(n)[:, None] + np.arange(-1, 2)).ravel()[1:-1]
        indptr = np.clip(3 * np.arange(n + 1) - 1, 0, data.size)
        return MatrixHessian(sp.csr_matrix((data, indices, indptr), shape=(n, n)))
