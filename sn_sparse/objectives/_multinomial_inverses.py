"""The preconditioners that suit a `MultinomialHessian`."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, cast

import numpy as np
import scipy.linalg

from .. import _costs as costs
from .._core.hessian import DENSE_LIMIT
from .._core.work import NotFinite
from .._kernels import classes
from .._kernels.jit import TINY, Array, Vector
from .._linalg.blas_threads import blas_threads_for
from .._operators.design import StoredDesign
from .._steps.preconditioner import Inverse, Preconditioner, jacobi_factors
from .._steps.subproblem import Subproblem
from . import _multinomial_passes as passes

# Inverting holds four copies of the classes' blocks. The shift keeps them definite under rounding.
_MOST_BLOCK_ENTRIES, _BLOCK_SHIFT = DENSE_LIMIT**2 / 4, 1e-12
# What a Gram matrix in single precision is off by, in roundings of its diagonal.
_ROUNDINGS = 16
# A Gram matrix serves until half this share of the curvature has moved to other rows.
_STALE = 0.5
# The cost of all eigenvectors, in Cholesky factors.
_EIGENVECTORS = 15.0


class _Centered(Preconditioner):
    """Treats each class apart, except for the mean over the classes.

    The loss is flat along that mean, which the classes apart cannot know: left in, it would give
    CG one tiny eigenvalue for each column.
    """

    @staticmethod
    def _parts(problem: Subproblem, lam: float) -> tuple[Any, Array]:
        """The Hessian and lam B."""
        hessian: Any = problem.hessian
        return hessian, lam * problem.metric.diagonal.reshape(hessian.grid)

    @staticmethod
    def _mean_inverse(ridge: Vector, shift: Array, diagonal: Array) -> Vector:
        """The inverse curvature along each column's mean."""
        along_mean, free = ridge + shift[:, 0], ridge == 0
        # With no ridge, the gradient along the mean is rounding error, which must not be blown up.
        along_mean[free] += diagonal[free].mean(axis=1)
        return 1 / along_mean


class CenteredJacobi(_Centered):
    name = "jacobi"

    def build_cost(self, problem: Subproblem) -> float:
        return problem.hessian.product_cost / 2

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        hessian, shift = self._parts(problem, lam)
        diagonal = hessian.diagonal().reshape(hessian.grid)
        mean_inverse = self._mean_inverse(hessian.ridge, shift, diagonal)
        scaling = cast(Vector, jacobi_factors(problem, lam, halfway=True)).reshape(hessian.grid)

        def inverse(residual: Vector) -> Vector:
            out = np.empty(hessian.grid)
            classes.scale_centered(scaling, mean_inverse, residual.reshape(hessian.grid), out)
            return out.reshape(-1)

        return inverse


class Kronecker(_Centered):
    """For dense data: as if all rows shared their probabilities, up to a factor.

    The loss's Hessian is then the Kronecker product of a Gram matrix with a matrix of the classes,
    and their eigenvectors diagonalize it together with the ridge.
    """

    name = "kronecker"

    def __init__(self) -> None:
        #: The latest Gram matrix, after the rows' shares of the curvature that weighted it.
        self._gram: tuple[Vector, Array] | None = None

    def build_cost(self, problem: Subproblem) -> float:
        hessian: Any = problem.hessian
        (width, count), own = hessian.grid, hessian.own
        fits = own.columns is None and max(width, count) ** 2 <= _MOST_BLOCK_ENTRIES
        gram = (
            hessian.share * passes.pass_cost(own, width // 2, hessian.dtype) if fits else math.inf
        )
        eigenvectors = _EIGENVECTORS * (costs.dense_factor(width) + costs.dense_factor(count))
        return hessian.slowest(gram, width**2) + eigenvectors

    def _mean_gram(self, hessian: Any, total: float) -> Array:
        shares = hessian.traces / total
        if self._gram is None or hessian.team.total(abs(shares - self._gram[0]).sum()) > _STALE:
            own = partial(passes.dense_gram, hessian.own, shares, hessian.dtype)
            gram = hessian.team.add_up(hessian.grid[:1] * 2, own)
            [rounding] = hessian.team.largest(_ROUNDINGS * np.finfo(hessian.dtype).eps)
            gram.flat[:: len(gram) + 1] *= 1 + max(rounding, _BLOCK_SHIFT)
            self._gram = shares, gram
        return self._gram[1]

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        hessian, shift = self._parts(problem, lam)
        (width, count), rest = hessian.grid, hessian.ridge + shift.mean(axis=1)
        own = partial(
            passes.class_coupling, hessian.own, count, hessian.weights, hessian.p.__getitem__
        )
        coupling = hessian.team.add_up((count, count), own)
        typical = max(coupling.sum() / count, TINY)  # a class's curvature
        gram = typical * self._mean_gram(hessian, typical * count)
        mean_inverse = self._mean_inverse(hessian.ridge, shift, gram.diagonal()[:, None])
        whole = gram + np.diag(rest)
        if not np.isfinite(whole).all():
            raise NotFinite
        with blas_threads_for(max(width, count)):
            # The mean over the classes is treated apart, so any curvature will do for it here.
            by_class, class_basis = np.linalg.eigh(passes.laplacian(coupling) / typical + 1 / count)
            # In this basis `whole` is the identity, of which `rest` has these shares.
            shares, basis = scipy.linalg.eigh(np.diag(rest), whole, check_finite=False)
        shares = np.clip(shares, 0.0, 1.0)[:, None]
        scaling = 1 / (shares + (1 - shares) * np.maximum(by_class, _BLOCK_SHIFT))
        problem.work.factorizations += 1
        to_basis, from_basis = StoredDesign.from_dense(basis.T), StoredDesign.from_dense(basis)
        self.apply_cost = 2 * passes.pass_cost(to_basis, count) * (1 + count / width)

        def inverse(residual: Vector) -> Vector:  # it wakes no BLAS threads
            table = residual.reshape(width, count)
            mean = table.mean(axis=1, keepdims=True)
            rotated = passes.times(to_basis, table - mean)
            rotated = scaling * passes.times(StoredDesign.from_dense(rotated), class_basis)
            rotated = passes.times(StoredDesign.from_dense(rotated), class_basis.T)
            solved = passes.times(from_basis, rotated)
            solved += mean * mean_inverse[:, None] - solved.mean(axis=1, keepdims=True)
            return solved.reshape(-1)

        return inverse


class ClassBlocks(_Centered):
    name = "class-blocks"

    def build_cost(self, problem: Subproblem) -> float:
        hessian: Any = problem.hessian
        width, count = hessian.grid
        if count * width**2 > _MOST_BLOCK_ENTRIES:
            return math.inf
        return hessian.grams_cost(count) + costs.INVERSE * count * costs.dense_factor(width)

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        hessian, shift = self._parts(problem, lam)
        width, count = hessian.grid
        blocks, diagonal = hessian.grams(hessian.curvatures(slice(None))), np.arange(width)
        mean_inverse = self._mean_inverse(hessian.ridge, shift, blocks[:, diagonal, diagonal].T)
        blocks[:, diagonal, diagonal] *= 1 + _BLOCK_SHIFT
        blocks[:, diagonal, diagonal] += hessian.ridge + shift.T
        with blas_threads_for(width):
            roots = np.linalg.inv(np.linalg.cholesky(blocks))
        problem.work.factorizations += 1
        self.apply_cost = count * width**2 / 2

        def inverse(residual: Vector) -> Vector:
            by_class = np.ascontiguousarray(residual.reshape(hessian.grid).T)
            mean = by_class.mean(axis=0)
            halfway = np.einsum("cij,cj->ci", roots, by_class - mean)  # wakes no BLAS threads
            solved = np.einsum("cij,ci->cj", roots, halfway)
            return (solved + (mean * mean_inverse - solved.mean(axis=0))).T.ravel()

        return inverse
