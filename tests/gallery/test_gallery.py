import numpy as np
import pytest
from scipy import sparse

from sn_sparse.gallery import GraphPLaplacian, NonlinearDiffusion
from tests.linalg.matrices import grid_laplacian, laplacian, random_graph

PROBLEMS = [
    NonlinearDiffusion((9,)),
    NonlinearDiffusion((7, 5)),
    NonlinearDiffusion((4, 3, 5), p=1.5),
    GraphPLaplacian(random_graph(30, 50)),
    GraphPLaplacian(random_graph(30, 50), p=4, eps=0, mass=0.5),
    GraphPLaplacian(np.zeros((3, 3)), [1, 2, 3], mass=1),
]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_derivatives_match_differences(problem):
    x, v = np.random.default_rng(0).standard_normal((2, problem.dim))
    ahead, behind = x + 1e-6 * v, x - 1e-6 * v
    slope = (problem.value(ahead) - problem.value(behind)) / 2e-6
    assert problem.gradient(x) @ v == pytest.approx(slope, rel=1e-6)
    change = (problem.gradient(ahead) - problem.gradient(behind)) / 2e-6
    problem.hessp(v, v)  # leaves another point's Hessian behind
    for product in (problem.hessian(x) @ v, problem.hessp(x, v)):
        assert np.linalg.norm(product - change) <= 1e-6 * np.linalg.norm(change)


def test_linear_cases_are_the_usual_laplacians():
    diffusion = NonlinearDiffusion((6, 6), p=2, contrast=1)
    assert abs(diffusion.hessian(np.ones(36)) - grid_laplacian(6, 6)).max() < 1e-12
    graph = random_graph(20, 40)
    energy = GraphPLaplacian(sparse.tril(graph), p=2, eps=0)
    assert abs(energy.hessian(np.zeros(20)) - laplacian(graph)).max() < 1e-12


def test_default_load_is_balanced_on_each_component():
    load = GraphPLaplacian(sparse.block_diag([np.ones((3, 3)), np.ones((4, 4))])).gradient(
        np.zeros(7)
    )
    assert load[:3].sum() == pytest.approx(0) == load[3:].sum()
    assert load.all()


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: NonlinearDiffusion(10), "shape"),
        (lambda: NonlinearDiffusion((4, 0)), "shape"),
        (lambda: NonlinearDiffusion((4, 4), p=0.5), "p must"),
        (lambda: NonlinearDiffusion((4, 4), contrast=-1), "contrast"),
        (lambda: NonlinearDiffusion((4, 4)).value(np.zeros(3)), "shape"),
        (lambda: GraphPLaplacian(np.ones((2, 3))), "square"),
        (lambda: GraphPLaplacian(np.ones((2, 2)), [1.0]), "load"),
        (lambda: GraphPLaplacian(np.ones((2, 2)), p=1.5, eps=0), "eps"),
    ],
)
def test_bad_arguments(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
