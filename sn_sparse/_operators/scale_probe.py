"""A stand-in for the diagonal of a Hessian that offers only products.

If the unknowns differ in scale by many orders, an unscaled solver sees only the large ones, and
would take the others for solved. A few products with random signs find the scales.
"""

from collections.abc import Callable

import numpy as np

from .._kernels.jit import Vector

# An estimate that varies by less than this hides little, and is not worth its products.
_HARMLESS_SPREAD = 1e4
# Each sweep halves the orders of magnitude that are still wrong.
_FIRST_SWEEPS, _PROBES = 7, 3


class ScaleProbe:
    """Follows the Hessians of one run."""

    def __init__(self) -> None:
        self._generator = np.random.default_rng(0)
        self._estimate: Vector | None = None
        self._seen, self._next_look = 0, 1

    def look_again(self) -> None:
        """Do not take the next Hessian's scales for alike just because earlier ones' were."""
        self._next_look = 1

    def diagonal(self, product: Callable[[Vector], Vector], dim: int) -> Vector | None:
        """Roughly the diagonal, or None while the unknowns are of like scale."""
        self._seen += 1
        if self._estimate is not None:
            self._estimate = self._sweep(product, self._estimate)
        elif self._seen >= self._next_look:
            self._next_look *= 4
            self._estimate = self._sweep(product, np.ones(dim))
            for _ in range(_FIRST_SWEEPS):
                if self._estimate is not None:
                    self._estimate = self._sweep(product, self._estimate)
        return self._estimate

    def _sweep(self, product: Callable[[Vector], Vector], estimate: Vector) -> Vector | None:
        """One step towards the scaling under which every row of the Hessian has length 1."""
        roots, lengths = np.sqrt(estimate), np.zeros(estimate.size)
        for _ in range(_PROBES):
            # Signs alone could cancel exactly between equal entries.
            probe = self._generator.uniform(0.5, 1.5, roots.size)
            probe[self._generator.random(roots.size) < 0.5] *= -1
            lengths += np.abs(product(probe / roots)) / _PROBES
        estimate = roots * lengths
        curved = estimate[estimate > 0]
        if curved.size == 0 or not np.isfinite(estimate).all():
            return None
        if curved.max() <= _HARMLESS_SPREAD * curved.min():
            return None
        return np.where(estimate > 0, estimate, curved.min())
