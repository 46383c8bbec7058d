"""A dense stand-in for `sksparse.cholmod` 0.5, with the signatures, errors and warning of 0.5.1.

The real one needs SuiteSparse 7.4. Where it is installed, the "cholmod" cases run on it as well.
"""

import copy
import warnings

import numpy as np
from scipy import linalg, sparse


class CholmodError(Exception):
    pass


class CholmodNotPositiveDefiniteError(CholmodError):
    pass


class CholmodOutOfMemoryError(MemoryError, CholmodError):
    pass


class CholmodWarning(Warning):
    pass


class CholeskyFactor:
    def __init__(self, A, *, lower=True, order="default", sym_kind=None, supernodal_mode=None):
        assert A.format == "csc" and A.indices.dtype == A.indptr.dtype
        assert supernodal_mode in (None, "auto", "simplicial", "supernodal")
        self._analyzed = A.copy()
        self._index_type = A.indices.dtype
        self._perm = np.random.default_rng(0).permutation(A.shape[0])
        self.rcond = -1.0

    def copy(self):
        return copy.copy(self)

    def factorize(self, A, ldl=None, beta=0.0):
        assert not ldl and A.format == "csc" and A.indices.dtype == self._index_type
        assert np.array_equal(A.indices, self._analyzed.indices)
        lower = np.tril(A.toarray())
        full = lower + np.tril(lower, -1).T + beta * np.eye(len(lower))
        try:
            self._lower = np.linalg.cholesky(full[np.ix_(self._perm, self._perm)])
        except np.linalg.LinAlgError:
            raise CholmodNotPositiveDefiniteError from None
        self.rcond = (self._lower.diagonal().min() / self._lower.diagonal().max()) ** 2
        return self

    def solve(self, b, system="A"):
        if self.rcond < len(b) * np.finfo(float).eps:
            warnings.warn("nearly singular", CholmodWarning, stacklevel=2)
        x = np.empty_like(b)
        x[self._perm] = linalg.cho_solve((self._lower, True), b[self._perm])
        return x

    def get_factor(self, kind=None, lower=None):
        assert kind == "LL" and lower
        return sparse.csc_array(self._lower)

    def get_perm(self):
        return self._perm.copy()
