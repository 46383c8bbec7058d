"""From the multipliers at a nearly least-violating point to a certificate.

The slopes y of the rows and z of the bounds satisfy `A^T y + z = 0` only at an exact minimizer.
Each sweep makes the smallest relative change that would cancel what is left, and drops the
multipliers that this all but wipes out: they belong to rows that have no part in the conflict.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._core.metric import DiagonalMetric
from .._core.work import NotFinite, Work
from .._kernels.jit import Vector
from .._steps.smooth import smooth_solver
from .._steps.subproblem import StepSolver, Subproblem
from .certificate import RESIDUAL_OVER_GAP, CertificateCheck, check
from .propagation import propagated_certificate
from .scaling import column_squares
from .system import Intervals, System
from .violation import RowHessian

_SWEEPS, _SWEEPS_WITHOUT_GAP = 12, 2
_WIPED_OUT, _FAINT = 1e-3, 1e-9
_LAMBDA, _ACCURACY = 1e-14, 1e-5


class _GivenUp(Exception):
    pass


class _Allowance(Work):
    """Gives up on one try after so many products: CG may never finish on a singular matrix."""

    most_products = 0.0

    def check_time(self) -> None:
        super().check_time()
        if self.hessian_products > self.most_products:
            raise _GivenUp


class Polisher:
    def __init__(self, system: System, work: Work) -> None:
        self._system, self._total = system, work
        self.work = _Allowance(clock=work.clock, started=work.started, max_time=work.max_time)
        self._solver: StepSolver | None = None

    def certificate(self, y: Vector, z: Vector, products: float) -> Vector | None:
        """A checked certificate whose largest magnitude is 1, if so many products find one."""
        self.work.most_products = self.work.hessian_products + products
        work, before = self.work, (self.work.factorizations, self.work.hessian_products)
        try:
            polished = self._polished(y, z)
        finally:
            self._total.factorizations += work.factorizations - before[0]
            self._total.hessian_products += work.hessian_products - before[1]
        return self.propagated if polished is None else polished

    @cached_property
    def propagated(self) -> Vector | None:
        y = propagated_certificate(self._system)
        return y if _is_convincing(check(self._system, y)) else None

    def _polished(self, y: Vector, z: Vector) -> Vector | None:
        # A far bound that the point does not press on can absorb nothing, not even rounding error.
        system = replace(self._system, bounds=self._system.bounds.without_far_ends(z))
        opened = not all(map(np.array_equal, system.bounds, self._system.bounds))
        proof, without_gap = None, 0
        for sweep in range(_SWEEPS):
            if not 0 < (size := system.largest(np.abs(y).max(initial=0.0))) < np.inf:
                break
            y, z = y / size, z / size
            found = check(system, y)
            if _is_convincing(check(self._system, y) if opened else found):
                if not opened or proof is not None:
                    return y
                proof = y  # one more sweep may make it hold even at the far bounds
            combined = system.design.transposed_times(y)
            if found.gap > 0:  # it has paid for whatever the finite bounds absorb
                z = np.where(np.isfinite(system.bounds.ends_met_by(-combined)), -combined, z)
            elif (without_gap := without_gap + 1) > _SWEEPS_WITHOUT_GAP:
                break
            squares = column_squares(system, y * y)
            # A faint z would hardly move. It is either rounding error or real: try both.
            if sweep % 5 in (1, 2):
                z = np.where(z * z > _FAINT * squares, z, 0.0)
            freedom = np.where(z == 0, 0.0, np.maximum(z * z, _FAINT * squares))
            try:
                step = self._cancelling_step(y, freedom, combined + z, squares + freedom)
            except (np.linalg.LinAlgError, NotFinite, _GivenUp):
                break
            y = _changed(y, y * system.design.times(step), system.rows)
            z = _changed(z, freedom * step / np.where(z == 0, 1.0, z), system.bounds)
        return proof

    def _cancelling_step(
        self, y: Vector, freedom: Vector, left: Vector, diagonal: Vector
    ) -> Vector:
        """The s for which `y + y^2 A s` and `z + freedom s` leave nothing."""
        metric = DiagonalMetric(np.where(diagonal > 1e-290, diagonal, 1.0))
        if not 0 < (norm := metric.dual_norm(left)) < np.inf:
            raise _GivenUp
        hessian = self._system.completed(
            RowHessian(self._system.design, y * y, freedom, metric.diagonal)
        )
        start = np.zeros(left.size)
        subproblem = Subproblem(
            start, left, hessian, metric, None, left, norm, self.work, forcing=_ACCURACY
        )
        self._solver = self._solver or smooth_solver(subproblem)
        self._solver.prepare(subproblem)
        try:
            return self._solver.solve(_LAMBDA).direction
        except np.linalg.LinAlgError:  # a dense factor of a singular matrix
            return self._solver.solve(1e3 * _LAMBDA).direction


def _is_convincing(found: CertificateCheck) -> bool:
    """Half the allowance is left for a checker that rounds otherwise."""
    return found.valid and found.residual <= RESIDUAL_OVER_GAP / 2 * found.gap


def _changed(multipliers: Vector, change: Vector, intervals: Intervals) -> Vector:
    """Apply a relative change. Only an equality's multiplier may change its sign."""
    factors = 1 + change
    kept = np.where(intervals.lower == intervals.upper, np.abs(factors), factors) > _WIPED_OUT
    return np.where(kept, multipliers * factors, 0.0)
