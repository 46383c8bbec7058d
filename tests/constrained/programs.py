"""Quadratic programs that are built around their own solution."""

from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

import sn_sparse as sn


def planted(seed, *, width=30, height=40, rank=None, spread=0.0):
    """Equalities, rows at either end, and slack rows. Units differ by up to `10**spread`."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((height, width)) * (rng.random((height, width)) < 0.25)
    root = rng.standard_normal((width + 5 if rank is None else rank, width))
    x, kinds = rng.standard_normal(width), rng.integers(6, size=height)
    y = np.choose(np.minimum(kinds, 3), [rng.standard_normal(height), 1, -1, 0])
    y *= rng.uniform(0.5, 2, height)
    z, room = A @ x, rng.uniform(0.1, 2, (2, height))
    lower = np.where(np.isin(kinds, (0, 2)), z, np.where(kinds == 3, -np.inf, z - room[0]))
    upper = np.where(kinds <= 1, z, np.where(kinds == 4, np.inf, z + room[1]))
    P = root.T @ root
    q = -P @ x - A.T @ y
    rows, columns = (10 ** rng.uniform(-spread / 2, spread / 2, n) for n in (height, width))
    return SimpleNamespace(
        P=P * np.outer(columns, columns),
        q=q * columns,
        A=A * np.outer(rows, columns),
        lower=lower * rows,
        upper=upper * rows,
        x=x / columns,
        y=y / rows,
        optimum=x @ P @ x / 2 + q @ x,
    )


def solve(qp, form=sp.csr_matrix, **settings):
    rows = sn.LinearConstraint(form(qp.A), qp.lower, qp.upper)
    return sn.minimize(sn.objectives.Quadratic(form(qp.P), qp.q), constraints=rows, **settings)


def violation(qp, x):
    inside = np.clip(qp.A @ x, qp.lower, qp.upper)
    return np.max(np.abs(qp.A @ x - inside) / (1 + np.abs(inside)))


def distance_to(point):
    """Half the squared distance, less a constant."""
    return sn.objectives.Quadratic(sp.identity(point.size), -point.ravel())
