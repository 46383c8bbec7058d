"""The linear algebra of a certificate: which of its rows can go, and why the others cannot.

Call a column *tight* if the certificate cancels in it, and let M be A's tight columns. Multipliers
may move within the null space of M^T until one reaches zero. If that space holds the certificate
alone, it is a vertex (Gleeson and Ryan, 1990): then all rows but any one can be met as equalities.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._core.work import Work
from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot
from .._linalg.augmented import AugmentedSystem
from .._linalg.symmetric import Solve
from .scaling import equilibrate
from .system import System

# The share of its terms within which a sum counts as zero.
_CANCELLED = 1e-9
# Each pass of a regularized solve removes what lies along singular values above the root of this.
_SHIFT, _PASSES = 1e-12, 3
# Directions of the null space are sampled in growing blocks. One counts if this much is left of it.
_FIRST_BLOCK, _LARGEST_BLOCK, _LEFT = 4, 128, 1e-3


class Conflict:
    """A stored system in equilibrated units, all of whose rows have a multiplier in y."""

    def __init__(self, system: System, y: Vector, work: Work) -> None:
        assert system.stored is not None
        self._system, self._work, scaling = system, work, equilibrate(system)
        self._row_units, self._units = 1 / np.sqrt(scaling.rows), 1 / np.sqrt(scaling.columns)
        matrix = sp.csr_matrix(system.stored.matrix())
        self._matrix = (sp.diags(1 / self._row_units) @ matrix @ sp.diags(self._units)).tocsr()
        self._y = y * self._row_units
        z = -(self._matrix.T @ self._y)
        self._ends = system.rows.ends_met_by(y) / self._row_units
        self._bounds = system.bounds.ends_met_by(z) / self._units
        self._tight = np.abs(z) <= _CANCELLED * (abs(self._matrix).T @ np.abs(self._y))
        self._tight |= np.isinf(self._bounds)
        self._z, self._bounds[self._tight] = np.where(self._tight, 0.0, z), 0.0

    @cached_property
    def _solve(self) -> Solve | None:
        matrix = self._matrix[:, self._tight]
        if not (order := AugmentedSystem(matrix)).fits:
            return None
        self._work.factorizations += 1
        height, width = matrix.shape
        weights, diagonal = np.full(height, _SHIFT**-0.5), np.full(width, _SHIFT**0.5)
        return order.factor_whole(weights, diagonal, self._work.check_time)

    def _fit(self, target: Vector) -> tuple[Vector, Vector]:
        """The shortest move of the tight columns that changes the rows most nearly by `target`,
        and what is left of that."""
        assert self._solve is not None
        self._work.check_time()
        move, left, width = np.zeros(self._tight.size), target, np.count_nonzero(self._tight)
        for _ in range(_PASSES):
            move[self._tight] += self._solve(np.append(np.zeros(width), left))[:width]
            left = target - self._matrix @ move
        return move, left

    def _null_space(self) -> Array:
        """Orthonormal directions, as rows, in which y may move other than along itself."""
        generator, y = np.random.default_rng(0), self._y
        samples: list[Vector] = []
        while True:
            more = generator.standard_normal((max(len(samples), _FIRST_BLOCK), y.size))
            samples += [self._fit(sample)[1] for sample in more]
            across = np.array(samples)
            across -= np.outer(across @ y, y / dot(y, y))
            _, sizes, basis = np.linalg.svd(across, full_matrices=False)
            rank = np.count_nonzero(sizes > _LEFT)
            if rank < len(samples) or rank >= _LARGEST_BLOCK:
                return basis[:rank]

    def with_fewer_rows(self) -> tuple[Vector, Vector] | None:
        """Multipliers of the rows and the bounds with a gap as wide, or None at a vertex."""
        if self._solve is None or not len(basis := self._null_space()):
            return None
        height, loose = self._y.size, np.flatnonzero(~self._tight)
        basis = np.hstack([basis, -(self._matrix[:, loose].T @ basis.T).T])
        first, ends = np.append(self._y, self._z[loose]), np.append(self._ends, self._bounds[loose])
        now, sizes = first.copy(), np.abs(first)
        while len(basis):
            basis /= np.linalg.norm(basis, axis=1, keepdims=True)
            gains = -(basis @ ends)
            direction = gains @ basis if gains.any() else basis[0]
            rates = np.where(now != 0, -direction / now, 0.0)
            if not rates[k := int(np.argmax(rates))] > 0:
                break
            now += direction / rates[k]
            wiped = np.flatnonzero((np.abs(now) <= _CANCELLED * sizes) & (sizes > 0))
            now[wiped], sizes[wiped] = 0.0, 0.0
            for place in wiped.tolist():
                basis = _vanishing_at(basis, place)
        z = np.zeros(self._z.size)
        z[loose] = now[height:]
        return now[:height] / self._row_units, z / self._units

    def solutions_without(self, rows: Array, x: Vector) -> Iterator[tuple[int, Vector]]:
        """For each of these rows, a point near x and within the bounds that may meet the others."""
        if self._solve is None:
            return
        x = np.where(self._tight, x / self._units, self._bounds)
        misses = self._ends - self._matrix @ x
        for row in rows:
            target = misses.copy()
            target[row] -= dot(self._y, misses) / self._y[row]
            yield row, self._system.within_bounds((x + self._fit(target)[0]) * self._units)


def _vanishing_at(basis: Array, place: int) -> Array:
    """Rows of about length 1 that span those combinations of these that are zero in a place."""
    column = basis[:, place]
    if np.abs(column).max(initial=0.0) > _CANCELLED:
        pivot = np.argmax(np.abs(column))
        basis = np.delete(basis - np.outer(column / column[pivot], basis[pivot]), pivot, axis=0)
    basis[:, place] = 0.0
    return basis
