"""The paper's three experiments, with its data, and sparse versions a hundred times larger."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from sn_sparse.objectives import PolytopeFeasibility, PowerChain, SoftMaximum

RESIDUAL = 1e-8


@dataclass
class Experiment:
    name: str
    oracle: object
    optimum: float
    h0: float = 1.0
    metric: object = None
    #: The iterations and gradients that the authors' program takes to the residual.
    published: tuple = ()
    #: Further runs of `minimize` that the paper shows for this problem.
    variants: dict = field(default_factory=dict)

    @property
    def x0(self):
        return np.ones(self.oracle.dim)


def _uniform(shape, length):
    state = np.random.RandomState(3124)
    return state.rand(*shape) * 2 - 1, state.rand(length) * 2 - 1


def _centred(A, b, mu):
    """Move the minimum to the origin: by shifting the rows, or if sparse by one more row."""
    plain, origin = SoftMaximum(A, b, mu), np.zeros(A.shape[1])
    mean = plain.gradient(origin)
    if not sp.issparse(A):
        return SoftMaximum(A - mean, b, mu)
    return SoftMaximum(sp.vstack([A, -mean[None]]), np.append(b, -plain.value(origin)), mu)


def dense_experiments():
    small = PolytopeFeasibility(*_uniform((200, 100), 200), p=3)
    large = PolytopeFeasibility(*_uniform((1000, 500), 1000), p=2)
    transposed, b = _uniform((500, 1000), 1000)
    soft, B = _centred(transposed.T, b, 0.05), transposed @ transposed.T
    alphas = {f"Algorithm 2, alpha={a:g}": {"method": "exact", "alpha": a} for a in (0, 0.5)}
    fixed = {"Algorithm 1": {"method": "fixed", "q": 3, "m_q": 48}}
    return [
        Experiment("polytope 200 x 100, p=3", small, 1.2281365751e-4, published=(154, 311)),
        Experiment("polytope 1000 x 500, p=2", large, 0.0, published=(61, 124)),
        Experiment("soft maximum 1000 x 500", soft, 1.1510613781, 1.0, B, (502, 1004), alphas),
        Experiment(
            "worst instance 500, q=3", PowerChain(500, 3), 0.0, 48**0.5, None, (506, 1009), fixed
        ),
    ]


def sparse_experiments():
    rng = np.random.default_rng(3124)
    height, width = 100_000, 50_000
    places = np.repeat(np.arange(height), 10), rng.integers(width, size=10 * height)
    A = sp.csr_matrix((rng.uniform(-1, 1, 10 * height), places), shape=(height, width))
    feasible = A @ rng.uniform(-1, 1, width) + rng.uniform(0, 1, height)
    soft = _centred(A, rng.uniform(-1, 1, height), 0.05)
    return [
        Experiment("polytope 100,000 x 50,000, p=2", PolytopeFeasibility(A, feasible), 0.0),
        Experiment("soft maximum 100,000 x 50,000", soft, soft.value(np.zeros(width))),
        Experiment("worst instance 50,000, q=3", PowerChain(width, 3), 0.0),
    ]
