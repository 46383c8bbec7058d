"""Systems that are decided along central paths, or by tightening bounds."""

import numpy as np
import pytest
import scipy.sparse as sp

from sn_sparse._feasibility.propagation import propagated_certificate
from sn_sparse._feasibility.system import as_system
from tests.feasibility.systems import INF, Case, feasible, staircase


@pytest.mark.parametrize(
    ("short", "verdict"), [(-0.01, "feasible"), (0, "feasible"), (1e-4, "infeasible")]
)
def test_a_staircase_takes_few_factors(short, verdict):
    for seed in range(3):
        case, kinds = staircase(seed, 150, short), set()
        result = case.solve(callback=lambda state, kinds=kinds: kinds.add(state.kind))
        case.assert_proves(result, verdict)
        assert "interior" in kinds and result.nfactor < 80


def test_limits_hold_along_a_path():
    case, kinds = staircase(0, 150), []
    case.solve(callback=lambda state: kinds.append(state.kind))
    steps = kinds.index("interior") + 2
    result = case.solve(max_iter=steps)
    assert result.verdict == "undecided" and result.nit == steps and result.x.min() >= 0


def test_fixed_columns_and_free_rows_come_back():
    A, lower, upper, (low, high) = staircase(1, 150, -0.01)
    A = sp.bmat([[A, A[:, :3]], [np.ones((1, A.shape[1])), None]], format="csr")
    bounds = np.append(low, [1e-3] * 3), np.append(high, [1e-3] * 3)
    case = Case(A, np.append(lower, -INF), np.append(upper, INF), bounds)
    case.assert_proves(case.solve(), "feasible")


def propagated(case):
    return propagated_certificate(as_system(case.A, case.upper, case.lower, case.bounds))


def test_tightened_bounds_explain_a_chain():
    A = sp.diags([1.0, -2.0], [0, 1], (10, 11), format="csr")  # each is twice the next
    for most, is_short in ((1023.0, True), (1024.0, False)):
        case = Case(A, np.zeros(10), np.full(10, INF), (np.ones(11), np.full(11, most)))
        y = propagated(case)
        assert case.is_refuted_by(y) if is_short else not y.any()


def test_tightened_bounds_blame_no_feasible_system():
    assert not any(propagated(feasible(seed, room=0.01)).any() for seed in range(20))
