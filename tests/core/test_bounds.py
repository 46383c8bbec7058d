import numpy as np
import pytest
from scipy.optimize import Bounds, linprog

import sn_sparse as sn

INF = np.inf
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def box_of(bounds, size):
    """The bounds that `find_feasible` took, read from the rows that it can and cannot meet."""

    def end(row):
        y = sn.check_certificate([row], -1e3, [1.0], bounds=bounds)
        return -INF if y.residual else y.gap - 1e3

    return [end(row) for row in np.eye(size)], [-end(-row) for row in np.eye(size)]


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        ([(0, 1), (None, 2), (3, None)], [0, -INF, 3], [1, 2, INF]),
        (np.array([[0, 1], [2, 3], [4, INF]]), [0, 2, 4], [1, 3, INF]),
        ([(0, None)], [0, 0, 0], [INF] * 3),
        ([(1, 2)], [1], [2]),
        (Bounds(0, 1), [0, 0, 0], [1, 1, 1]),
        (Bounds(ub=[1, 2]), [-INF, -INF], [1, 2]),
        (Bounds([0, None], [None, 2]), [0, -INF], [INF, 2]),
        ([(0, None), (1, None)], [0, 1], [INF, INF]),
        ([(0, INF), (-INF, 1)], [0, -INF], [INF, 1]),
        ([(0, 1), (1, 2)], [0, 1], [1, 2]),
        (([1, 0], [5, 6]), [1, 0], [5, 6]),
        ((np.zeros(2), np.ones(2)), [0, 0], [1, 1]),
        ((0, [1, 2]), [0, 0], [1, 2]),
    ],
)
def test_forms_that_leave_no_doubt(bounds, lower, upper):
    assert box_of(bounds, len(lower)) == (lower, upper)


@pytest.mark.parametrize("form", [list, tuple, np.array])
def test_two_unknowns_keep_ends_and_warn_at_the_callers_line(form):
    with pytest.warns(UserWarning, match=r"lower=\[1.0, 2.0\]") as caught:
        result = sn.find_feasible([[1, 1]], 9, bounds=form([(1, 2), (3, 4)]))
    assert result.x.tolist() == [1, 2] and [w.filename for w in caught] == [__file__]


@pytest.mark.parametrize("bounds", [3, [], [(0, 1)] * 4, [(0, 1, 2)] * 3, [(0, "a")] * 3])
def test_other_forms_are_refused(bounds):
    with pytest.raises(ValueError, match="each of the 3 unknowns"):
        sn.find_feasible(np.eye(3), 1, bounds=bounds)


def test_pairs_give_the_verdict_of_linprog():
    verdicts = set()
    for seed in range(12):
        generator = np.random.default_rng(seed)
        A, b = generator.normal(size=(5, 4)), generator.normal(size=5)
        pairs = [[(0, None), (None, 1), (-1, 0)][i] for i in generator.integers(3, size=4)]
        verdict = "feasible" if linprog(np.zeros(4), A, b, bounds=pairs).success else "infeasible"
        assert sn.find_feasible(A, b, bounds=pairs).verdict == verdict
        verdicts.add(verdict)
    assert len(verdicts) == 2


def test_an_estimator_takes_every_form():
    pytest.importorskip("sklearn")
    from sn_sparse.estimators import LogisticRegression

    X = np.random.default_rng(0).normal(size=(80, 3))
    y = X @ [-1, 1, 1] > 0
    lower, upper = [0, -INF, -1], [INF, 0.5, INF]
    for bounds in ((lower, upper), Bounds(lower, upper), [(0, None), (None, 0.5), (-1, None)]):
        assert LogisticRegression(bounds=bounds).fit(X, y).coef_[0, :2].tolist() == [0, 0.5]
    with pytest.warns(UserWarning, match="two unknowns"):
        LogisticRegression(bounds=[(0, 1), (2, 3)]).fit(X[:, :2], y)
