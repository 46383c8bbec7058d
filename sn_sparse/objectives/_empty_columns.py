"""Hashed features leave most columns empty. Their weights stay at zero, and need no vector work."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.objective import Evaluation, Reduction
from .._core.penalty import Penalty
from .._kernels.jit import Array, Vector
from .._operators.compress import without_empty_columns
from ..penalties._separable import Separable


class UsedColumns(Reduction):
    def __init__(self, start: Evaluation, kept: Array, dim: int) -> None:
        self.start, self._kept, self._dim = start, kept, dim

    @classmethod
    def at(cls, origin: Evaluation, psi: Penalty | None) -> UsedColumns | None:
        """For a `MarginModel` and a separable psi, from a point that is zero in those columns."""
        model: Any = origin.objective
        if (psi and psi.terms is None) or not (found := without_empty_columns(model._design)):
            return None
        (design, used), count = found, model._classes
        kept = (count * used[:, None] + np.arange(count)).ravel()
        if np.count_nonzero(z := origin.x[kept]) < np.count_nonzero(origin.x):
            return None
        narrow = model._on(design, model._column_ridge[used])
        return cls(narrow._evaluate(z, origin.work), kept, model.dim)

    def point(self, z: Vector) -> Vector:
        x = np.zeros(self._dim)
        x[self._kept] = z
        return x

    def gradient(self, g: Vector) -> Vector:
        return self.point(g)

    def metric(self, diagonal: Vector) -> sp.dia_matrix:
        whole = np.ones(self._dim)
        whole[self._kept] = diagonal
        return sp.diags(whole)

    def penalty(self, psi: Any) -> Penalty:
        return Separable(*(term[0] if term.size == 1 else term[self._kept] for term in psi.terms))
