"""A system without its fixed columns and free rows, in equilibrated units, and the way back."""

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Vector
from .scaling import Scaling
from .system import Intervals, System


class Presolved:
    """`ends` are those of the columns that remain, followed by those of the rows."""

    def __init__(self, system: System, scaling: Scaling) -> None:
        assert system.stored is not None
        rows, bounds = system.rows, system.bounds
        self.scaling, self._rows, self._bounds = scaling, rows, bounds
        self.kept_columns = columns = np.flatnonzero(bounds.lower < bounds.upper)
        self.kept_rows = kept = np.flatnonzero(np.isfinite(rows.lower) | np.isfinite(rows.upper))
        self.row_units = 1 / np.sqrt(scaling.rows[kept])
        self.column_units = 1 / np.sqrt(scaling.columns[columns])
        self._fixed = np.where(bounds.lower < bounds.upper, 0.0, bounds.lower)
        shift = system.design.times(self._fixed)

        matrix = sp.csr_matrix(system.stored.matrix(), dtype=np.float64)[kept][:, columns]
        matrix.data *= self.column_units[matrix.indices]
        matrix.data /= np.repeat(self.row_units, np.diff(matrix.indptr))
        matrix.eliminate_zeros()
        self.matrix, self.transposed = matrix, matrix.T
        units = np.append(self.column_units, self.row_units)
        self.ends = Intervals(
            *(
                np.append(bound[columns], (end - shift)[kept]) / units
                for bound, end in zip(bounds, rows, strict=True)
            )
        )

    def values(self, x: Vector) -> Vector:
        """What `ends` limit."""
        return np.concatenate([x, self.matrix @ x])

    def reduced(self, x: Vector) -> Vector:
        return x[self.kept_columns] / self.column_units

    def point(self, x: Vector) -> Vector:
        """In the user's columns, and within the bounds exactly."""
        full = self._fixed.copy()
        full[self.kept_columns] = x * self.column_units
        return np.clip(full, *self._bounds)

    def multipliers(self, stacked: Vector) -> tuple[Vector, Vector]:
        """Those of the user's rows and of the bounds, with 0 for what was removed."""
        y, z = np.zeros(self._rows.lower.size), np.zeros(self._fixed.size)
        width = self.kept_columns.size
        y[self.kept_rows] = stacked[width:] / self.row_units
        z[self.kept_columns] = stacked[:width] / self.column_units
        return y, z
