"""Conflicts that show when rows tighten bounds, one after another.

Their certificates are short and cancel exactly. Least squares can bury so small a conflict among
many that cancel less well.
"""

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Vector
from .._kernels.propagation import explain_conflict
from .system import System

# A row must be out of reach by this share of its terms, which is well above their rounding.
_CLEARLY = 1e-12


def propagated_certificate(system: System) -> Vector:
    """Multipliers of a conflict among one process's rows, not yet checked, or else zeros."""
    y = np.zeros(system.design.shape[0])
    if (stored := system.stored) is None:
        return y
    matrix = sp.csr_matrix(stored.matrix(), dtype=np.float64)
    rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.copy()
    bounds = np.column_stack(system.bounds)
    explain_conflict(rows, np.column_stack(system.rows), bounds, _CLEARLY, y)
    own = system.design.team.rank + 1 if y.any() else 0
    if system.largest(own) != own or not own:
        return np.zeros(y.size)
    return y / np.abs(y).max()
