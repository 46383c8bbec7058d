"""The energy behind every problem of the gallery."""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from .._inputs.checks import as_number
from .._kernels.jit import Array, Vector


class DifferenceEnergy:
    """`sum_c weight_c ((eps^2 + |d_c|^2)^(p/2) - eps^p) / p + mass |x|^2 / 2 - <load, x>`.

    Cell c has the nodes `cells[:, c]`, and `d_c` holds the differences from the first of them to
    the others, divided by `spacing`. The node numbered `len(load)` is held at zero. No two
    cells share a pair of other nodes.
    """

    def __init__(
        self,
        cells: Array,
        weights: Vector,
        load: Vector,
        *,
        p: float,
        eps: float,
        spacing: float = 1.0,
        mass: float = 0.0,
    ) -> None:
        p, mass = as_number(p, "p", at_least=1), as_number(mass, "mass", at_least=0)
        if as_number(eps, "eps", at_least=0) == 0 and p < 2:
            raise ValueError("eps must be above 0 when p < 2")
        self.dim = len(load)
        self._cells, self._weights, self._load = cells, weights, load
        self._p, self._eps, self._spacing, self._mass = p, eps, spacing, mass
        self._last_hessian: tuple[Vector, sparse.csr_array] | None = None

    def value(self, x: Vector) -> float:
        _, squares = self._differences(x)
        p, eps = self._p, self._eps
        with np.errstate(over="ignore"):
            if eps:  # this form does not cancel where the differences are small
                density = eps**p * np.expm1(p / 2 * np.log1p(squares / eps**2))
            else:
                density = squares ** (p / 2)
            return float(
                (self._weights * density).sum() / p + (x * (self._mass / 2 * x - self._load)).sum()
            )

    def gradient(self, x: Vector) -> Vector:
        flux, squares = self._differences(x)
        flux *= self._conductivity(squares) / self._spacing
        size = self.dim + 1
        gradient = np.bincount(self._cells[1:].ravel(), flux.ravel(), size)
        gradient = gradient - np.bincount(self._cells[0], flux.sum(axis=0), size)
        return gradient[:-1] + (self._mass * x - self._load)

    def hessian(self, x: Vector) -> sparse.csr_array:
        d, squares = self._differences(x)
        # In terms of its differences, a cell's Hessian is `plain * I + along * d d^T`.
        plain = self._conductivity(squares) / self._spacing**2
        squares += self._eps**2
        along = np.divide((self._p - 2) * plain, squares, np.zeros_like(plain), where=squares > 0)
        total = d.sum(axis=0)
        couplings, diagonal = [], np.full(self.dim + 1, float(self._mass))
        for a, b in combinations(range(len(self._cells)), 2):
            coupling = along * d[a - 1] * d[b - 1] if a else -plain - along * total * d[b - 1]
            couplings.append(coupling)
            for end in (a, b):
                diagonal -= np.bincount(self._cells[end], coupling, len(diagonal))
        layout = self._layout
        data = np.concatenate([*couplings, diagonal]).take(layout.data)
        return sparse.csr_array((data, layout.indices.copy(), layout.indptr.copy()), layout.shape)

    def hessp(self, x: Vector, v: Vector) -> Vector:
        """The Hessian at x times v, as SciPy asks for it. The last Hessian is kept."""
        last = self._last_hessian
        if last is None or not np.array_equal(last[0], x):
            last = self._last_hessian = np.array(x), self.hessian(x)
        return last[1] @ v

    def _differences(self, x: Vector) -> tuple[Array, Vector]:
        if np.shape(x) != (self.dim,):
            raise ValueError(f"x must have shape ({self.dim},), not {np.shape(x)}")
        at_nodes = np.append(x, 0.0).take(self._cells)
        d = at_nodes[1:] - at_nodes[0]
        d /= self._spacing
        return d, np.einsum("kc,kc->c", d, d)

    def _conductivity(self, squares: Vector) -> Vector:
        return self._weights * (self._eps**2 + squares) ** (self._p / 2 - 1)

    @cached_property
    def _layout(self) -> sparse.csr_array:
        """The Hessian's pattern. Its entries number the couplings, and after them the diagonal."""
        n = self.dim
        index = np.int32 if self._cells.size * len(self._cells) + n < 2**31 else np.int64
        pairs = list(combinations(self._cells.astype(index), 2))
        i, j = (np.concatenate(ends) for ends in zip(*pairs, strict=True))
        inner, nodes = np.flatnonzero((i < n) & (j < n)), np.arange(n, dtype=index)
        rows, columns = (np.concatenate([a[inner], b[inner], nodes]) for a, b in ((i, j), (j, i)))
        sources = np.concatenate([inner, inner, len(i) + nodes])
        return sparse.csr_array((sources, (rows, columns)), shape=(n, n))
