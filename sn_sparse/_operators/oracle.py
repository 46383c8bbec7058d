"""A user's oracle as an objective.

Every array is copied on its way in and out, so an oracle may keep, reuse or overwrite its own.
"""

import inspect
import math
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._core.hessian import Hessian
from .._core.objective import Evaluation, Line, Objective
from .._core.penalty import Penalty
from .._core.work import NotFinite, Work
from .._inputs.checks import as_count, as_csr, as_pattern, as_vector, is_operator, real_array
from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot
from .differences import GradientDifferences
from .hessians import MatrixHessian, OperatorHessian
from .joint import joint_of
from .precision import Precision

_METHODS = ("value", "gradient", "hessian")


def dimension_of(oracle: Any) -> int | None:
    """Check that this is an oracle, and return its `dim` if it has one."""
    missing = [name for name in _METHODS if not callable(getattr(oracle, name, None))]
    if missing:
        raise TypeError(
            f"an oracle needs value(x), gradient(x) and hessian(x), but this "
            f"{type(oracle).__name__} has no {' or '.join(missing)}; "
            "sn_sparse.Oracle builds one from functions"
        )
    dim = getattr(oracle, "dim", None)
    return None if dim is None else as_count(dim, "the oracle's dim", at_least=1)


def as_objective(oracle: Any, dim: int) -> Objective:
    """A built-in objective as it is, unless its methods were replaced; any other oracle wrapped."""
    if isinstance(oracle, Objective) and all(
        getattr(getattr(oracle, name), "__func__", None) is getattr(Objective, name)
        for name in _METHODS
    ):
        return oracle
    return _UserObjective(oracle, dim)


class _UserObjective(Objective):
    def __init__(self, oracle: Any, dim: int, psi: Penalty | None = None) -> None:
        self.oracle, self.dim, self.psi = oracle, dim, psi
        self.symmetry_checked = False
        self.largest = 0.0  # of the unknowns, wherever a Hessian came from differences
        self.precision = Precision()

    def _for_run(self, psi: Penalty | None) -> Objective:
        return _UserObjective(self.oracle, self.dim, psi)

    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        return _UserEvaluation(self, x, work)

    @cached_property
    def sparsity(self) -> sp.csr_matrix | None:
        return as_pattern(getattr(self.oracle, "hessian_sparsity", None), self.dim)

    @cached_property
    def near_null_space(self) -> Array | None:
        given = getattr(self.oracle, "near_null_space", None)
        if given is None:
            return None
        space = real_array(given, "near_null_space").astype(np.float64)
        if space.ndim not in (1, 2) or space.shape[0] != self.dim or not np.isfinite(space).all():
            raise ValueError(f"near_null_space must be finite, with {self.dim} rows")
        return space.reshape(self.dim, -1)


class _UserEvaluation(Evaluation):
    trusted = False
    objective: _UserObjective

    @property
    def epsilon(self) -> float:
        return self.objective.precision.epsilon

    def measure_precision(self) -> None:
        psi = self.objective.psi
        self.objective.precision.measure(
            lambda x: self.moved_to(x if psi is None else psi.project(x)).gradient, self.x
        )

    @cached_property
    def _pair(self) -> tuple[Any, Any] | None:
        """The value and the gradient, where one call gives both."""
        joint = joint_of(self.objective.oracle)
        return None if joint is None else joint(self.x.copy())

    def _value(self) -> float:
        try:
            value = self._pair[0] if self._pair else self.objective.oracle.value(self.x.copy())
        except OverflowError:
            return math.inf
        self.objective.precision.note_type(value)
        return _as_scalar(value, "the oracle's value")

    def _gradient(self) -> Vector:
        gradient = self._pair[1] if self._pair else self.objective.oracle.gradient(self.x.copy())
        self.objective.precision.note_type(gradient)
        gradient = as_vector(gradient, "the gradient", self.x.size, finite=False)
        self.objective.precision.note_digits(self.x, gradient)
        return gradient

    def _hessian(self) -> Hessian:
        given = self.objective.oracle.hessian(self.x.copy())
        hessian: Hessian
        if is_operator(given):
            self._check_shape(given, "the Hessian")
            hessian = given if isinstance(given, Hessian) else self._from_operator(given)
        else:
            hessian = MatrixHessian(self._as_matrix(given, "the Hessian"))
            if not self.objective.symmetry_checked:
                self.objective.symmetry_checked = _check_symmetry(hessian)
        if self.objective.near_null_space is not None:
            hessian.near_null_space = self.objective.near_null_space
        return hessian

    def _check_shape(self, matrix: Any, name: str) -> None:
        if tuple(matrix.shape) != (self.x.size,) * 2:
            raise ValueError(f"{name} must have shape {(self.x.size,) * 2}, not {matrix.shape}")

    def _as_matrix(self, given: Any, name: str) -> Any:
        if sp.issparse(given):
            matrix = as_csr(given, name)
        elif given is None:
            raise TypeError(f"{name} must be an array, a sparse matrix or an operator, not None")
        else:
            matrix = np.array(real_array(given, name), np.float64, order="C", ndmin=2)
        self._check_shape(matrix, name)
        if not np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all():
            raise NotFinite
        return matrix

    def _from_operator(self, operator: LinearOperator) -> Hessian:
        oracle, dim = self.objective.oracle, self.x.size
        noise = self.epsilon
        if isinstance(operator, GradientDifferences) and operator.gradient == oracle.gradient:
            operator, noise = self._differences(), math.sqrt(noise)

        def offered(name: str) -> Any:
            if callable(method := getattr(oracle, f"hessian_{name}", None)):
                return method(self.x.copy())
            attribute = getattr(operator, name, None)
            return attribute() if callable(attribute) else attribute

        def product(v: Vector) -> Vector:
            return as_vector(operator.matvec(v.copy()), "a Hessian product", dim, finite=False)

        def diagonal() -> Vector | None:
            if (given := offered("diagonal")) is not None:
                return as_vector(given, "the Hessian's diagonal", dim)
            return None if (matrix := approximation()) is None else matrix.diagonal()

        @cache
        def approximation() -> sp.csr_matrix | None:
            if (given := offered("approximation")) is None:
                return None
            return sp.csr_matrix(self._as_matrix(given, "the Hessian's approximation"))

        hessian = OperatorHessian(dim, product, diagonal, approximation)
        hessian.noise, hessian.sparsity = noise, self.objective.sparsity
        return hessian

    def _differences(self) -> LinearOperator:
        own = self.objective
        own.largest = max(own.largest, float(np.abs(self.x).max()))

        @cache
        def sized() -> GradientDifferences:
            self.measure_precision()
            share, least_size = math.sqrt(self.epsilon), min(own.largest or 1.0, 1.0)
            return GradientDifferences(
                lambda x: self.moved_to(x).gradient,
                self.x,
                self.gradient,
                share,
                own.psi,
                least_size,
            )

        return LinearOperator((self.x.size,) * 2, lambda v: sized().matvec(v), dtype=np.float64)

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        has_own = callable(getattr(self.objective.oracle, "along_line", None))
        return (_UserLine if has_own else Line)(self, direction, end)

    def metric(self) -> Any:
        oracle = self.objective.oracle
        if isinstance(oracle, Objective):
            return oracle._evaluate(self.x, Work()).metric()
        return getattr(oracle, "suggested_metric", None)

    def gap(self, psi: Penalty | None, subgradient: Vector) -> float | None:
        oracle = self.objective.oracle
        if not callable(bound := getattr(oracle, "error_bound", None)):
            return None
        if psi is None and _takes(bound, 1):
            gap = bound(self.x.copy())
        elif _takes(bound, 2):
            gap = bound(self.x.copy(), subgradient.copy())
        else:  # a bound on f alone says nothing of f + psi
            return None
        return None if gap is None else _as_scalar(gap, "the oracle's error bound")


def _takes(function: Any, arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except ValueError:  # compiled code has no signature
        return arguments == 1
    except TypeError:
        return False
    return True


class _UserLine(Line):
    tolerance = 1e-3

    def __init__(self, origin: _UserEvaluation, direction: Vector, end: Vector | None) -> None:
        super().__init__(origin, direction, end)
        self._along = origin.objective.oracle.along_line(origin.x.copy(), direction.copy())

    def probe(self, t: float) -> tuple[float, float, float]:
        value, slope = self._along(t)
        return float(value), float(slope), math.nan


def _as_scalar(value: Any, name: str) -> float:
    array = real_array(value, name)
    if value is None or array.size != 1:
        raise TypeError(f"{name} must be one number, not {value!r:.60}")
    return float(array.item())


def _check_symmetry(hessian: Hessian) -> bool:
    """Refuse a matrix that is far from symmetric. Returns whether it had entries to check."""
    u, v = np.random.default_rng(0).standard_normal((2, hessian.dim))
    hu, hv = hessian.product(u), hessian.product(v)
    size = math.sqrt(dot(hu, hu) + dot(hv, hv))
    if abs(dot(u, hv) - dot(v, hu)) > 1e-3 * size > 0:
        raise ValueError("the Hessian must be symmetric; return both of its triangles")
    return size > 0
