"""Shrinking a conflict until each of its rows is needed. The bounds on x always stay in force.

A row is needed if the others have a solution. Asking that of each row costs a search apiece, so
`Conflict` first guesses by linear algebra which rows can go, and what those solutions are. Every
guess is checked.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._core.work import OutOfTime, Work
from .._kernels.jit import Array, Vector
from .._newton.result import Status
from .._operators.design_input import as_design
from .conflict import Conflict
from .polish import Polisher
from .progress import Progress, Stopped
from .search import Search
from .system import Intervals, System

_POLISH_PRODUCTS = 2000


def shrink(system: System, y: Vector, x: Vector, progress: Progress) -> tuple[Vector, bool]:
    """A certificate on fewer rows, and whether each of them was shown to be needed."""
    team, own = system.design.team, np.flatnonzero(y)
    try:
        parts = team.gather((_rows(system, own, progress), *(v[own] for v in (*system.rows, y))))
    except OutOfTime:
        progress.limit = Status.MAX_TIME
        return y, False
    matrices, *vectors = zip(*parts, strict=True)
    lower, upper, multipliers = map(np.concatenate, vectors)
    # One process does it for all, on its own clock. The callback would not know these systems.
    work = Work(max_time=progress.time_left)
    alone = Progress(progress.tol, work, max_iter=progress.max_iter)
    with team.together():
        is_done = False
        if team.rank == 0:
            matrix = sp.vstack(matrices, format="csr")
            rows = _Filter(matrix, Intervals(lower, upper), system.bounds, multipliers, x, alone)
            is_done, multipliers = rows.run(), rows.y
    found = multipliers, is_done, alone.limit, alone.iterations, work.factorizations
    multipliers, is_done, progress.limit, iterations, factors = team.gather(found)[0]
    progress.iterations += iterations
    progress.work.factorizations += factors
    progress.work.hessian_products += work.hessian_products
    first, shrunk = sum(matrix.shape[0] for matrix in matrices[: team.rank]), np.zeros(y.size)
    shrunk[own] = multipliers[first : first + own.size]
    return shrunk, is_done


def _rows(system: System, chosen: Array, progress: Progress) -> sp.csr_matrix:
    height, width = system.design.shape
    if system.stored is not None:
        return sp.csr_matrix(system.stored.matrix()[chosen], dtype=np.float64)
    rows = [sp.csr_matrix((0, width))]
    for i in chosen:
        progress.work.check_time()
        rows.append(sp.csr_matrix(system.design.transposed_times(np.eye(1, height, i)[0])))
    return sp.vstack(rows, format="csr")


class _Filter:
    """Holds `y`, a checked certificate, whose rows only ever become fewer."""

    def __init__(
        self,
        matrix: sp.csr_matrix,
        ends: Intervals,
        bounds: Intervals,
        y: Vector,
        x: Vector,
        progress: Progress,
    ) -> None:
        used = np.union1d(matrix.indices, [0])  # a system has at least one column
        self._matrix, self._ends, self._progress = matrix[:, used], ends, progress
        self._bounds, self._x = Intervals(*(end[used] for end in bounds)), x[used]
        self.y, self._is_open, self._is_certain = y, np.ones(y.size, bool), True

    def run(self) -> bool:
        try:
            self._propagate()
            while self._open_rows().size:
                self._guess()
                self._search()
        except OutOfTime:
            self._progress.limit = Status.MAX_TIME
        except Stopped:
            pass
        else:
            return self._is_certain
        return False

    def _open_rows(self) -> Array:
        """Those of the conflict that are not known to be needed, the faintest first."""
        rows = np.flatnonzero(self._is_open & (self.y != 0))
        weights = np.abs(self.y[rows]) * (abs(self._matrix[rows]) @ np.ones(self._x.size))
        return rows[np.argsort(weights, kind="stable")]

    def _system(self, rows: Array) -> System:
        ends = Intervals(*(end[rows] for end in self._ends))
        return System(as_design(self._matrix[rows], "A"), ends, self._bounds)

    def _keep(self, rows: Array, y: Vector) -> None:
        self.y = np.zeros(self.y.size)
        self.y[rows] = y

    def _propagate(self) -> None:
        """Conflicts that tightened bounds explain tend to be the shortest."""
        rows = np.arange(self.y.size)
        if (y := Polisher(self._system(rows), self._progress.work).propagated) is not None:
            self.y = y

    def _guess(self) -> None:
        work = self._progress.work
        while True:
            rows = np.flatnonzero(self.y)
            conflict = Conflict(system := self._system(rows), self.y[rows], work)
            if (fewer := conflict.with_fewer_rows()) is None:
                break
            if (y := Polisher(system, work).certificate(*fewer, _POLISH_PRODUCTS)) is None:
                break
            if y.all():
                break
            self._keep(rows, y)
        for k, x in conflict.solutions_without(np.flatnonzero(self._is_open[rows]), self._x):
            violations = system.rows.violations(system.design.times(x))
            violations[k] = 0.0
            self._is_open[rows[k]] = not violations.max() <= self._progress.tol

    def _search(self) -> None:
        """Settle open rows, until one of them goes."""
        progress = self._progress
        for row in self._open_rows():
            others = np.setdiff1d(np.flatnonzero(self.y), row)
            own = replace(progress, iterations=0, limit=None)
            search = Search(self._system(others), self._x, own)
            status = search.run(settles=False)
            progress.iterations += own.iterations
            if search.certificate is not None:
                self._keep(others, search.certificate)
                return
            if status in (Status.MAX_TIME, Status.MAX_ITER):
                progress.limit = status
                raise Stopped
            self._is_open[row] = False
            self._is_certain &= status == Status.CONVERGED
