import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn
from tests.feasibility.systems import FORMS, INF, KINDS, Case, feasible, infeasible


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("verdict", KINDS)
@pytest.mark.parametrize("shape", [(60, 30), (20, 50)])
def test_verdicts_known_by_construction(shape, verdict, form):
    for seed in range(6):
        case = KINDS[verdict](seed, *shape)
        case.assert_proves(case.solve(FORMS[form]), verdict)


@pytest.mark.parametrize("verdict", KINDS)
@pytest.mark.parametrize("column_range", [0, 4])
def test_rows_scaled_from_a_millionth_to_a_million(verdict, column_range):
    for seed in range(12):
        case, generator = KINDS[verdict](seed), np.random.default_rng(seed)
        rows = 10 ** generator.uniform(-6, 6, case.A.shape[0])
        case = case.scaled(rows, 10 ** generator.uniform(-column_range, column_range, 30))
        # A conflict among tiny rows can be within the tolerance, which is in the user's units.
        result = case.solve()
        case.assert_proves(result, "feasible" if result.max_violation <= 1e-7 else verdict)


@pytest.mark.parametrize("verdict", KINDS)
@pytest.mark.parametrize("p", [2.5, 3])
def test_other_powers(verdict, p):
    case = KINDS[verdict](1)
    case.assert_proves(case.solve(p=p), verdict)


@pytest.mark.parametrize("verdict", KINDS)
def test_large_systems_need_no_factor(verdict):
    generator, n = np.random.default_rng(0), 5000
    entries = generator.normal(size=30 * n), generator.integers(n, size=30 * n)
    A = sp.csr_matrix((*entries, 10 * np.arange(3 * n + 1)))
    upper = A @ generator.normal(size=n) + generator.random(3 * n) if verdict == "feasible" else -1
    case = Case(A, np.full(3 * n, -INF), upper + np.zeros(3 * n), np.outer([-INF, INF], np.ones(n)))
    result = case.solve()
    case.assert_proves(result, verdict)
    assert result.nfactor == 0 and result.nhessp < (60 if verdict == "feasible" else 3000)


def test_a_single_feasible_point():
    for seed in range(5):
        generator = np.random.default_rng(seed)
        A, x = generator.normal(size=(10, 10)), generator.normal(size=10)
        A = np.vstack([A, -A.sum(axis=0)])
        result = sn.find_feasible(A, A @ x)
        assert result.verdict == "feasible"
        np.testing.assert_allclose(result.x, x, atol=1e-4)


def test_no_room_at_all():
    for seed in range(6):
        case = feasible(seed, room=0.0)
        case.assert_proves(case.solve(), "feasible")


@pytest.mark.parametrize("form", FORMS)
def test_empty_rows_and_columns(form):
    A = FORMS[form](sp.csr_matrix([[1.0, 0], [0, 0]]))
    assert sn.find_feasible(A, [-1, 0]).verdict == "feasible"
    result = sn.find_feasible(A, [-1, -1e-3])
    assert result.certificate.tolist() == [0, 1] and result.blamed_rows.tolist() == [1]


def test_no_rows_and_no_entries():
    assert sn.find_feasible(np.zeros((0, 2)), [], bounds=(1, 2)).x.tolist() == [1, 1]
    assert sn.find_feasible(sp.csr_matrix((2, 2)), [1, -1]).verdict == "infeasible"


@pytest.mark.parametrize("ends", [{"lower": [0, 3]}, {"bounds": ([0, 3], 1)}])
def test_crossed_ends(ends):
    result = sn.find_feasible(np.eye(2), [1, 1 if "lower" in ends else 9], **ends)
    assert result.verdict == "infeasible" and result.x[1] == pytest.approx(2)
    assert result.blamed_rows.tolist() == ([1] if "lower" in ends else [])
    assert sn.check_certificate(np.eye(2), 1, result.certificate, **ends)


def test_the_least_violating_point_and_the_blame():
    result = sn.find_feasible([[0, 1], [1, 0], [-100, 0]], [5, 0, -100])
    assert result.x[0] == pytest.approx(0.5) and sorted(result.blamed_rows) == [1, 2]
    np.testing.assert_allclose(result.certificate, [0, 1, 0.01])


@pytest.mark.parametrize("links", [1, 8, 14, 25])
def test_distant_solutions_are_never_called_infeasible(links):
    A = sp.diags([-1.0, 10.0], [0, -1], shape=(links + 1, links + 1))
    result = sn.find_feasible(A, np.append(-1e7, np.zeros(links)), max_iter=300)
    assert result.verdict == "feasible" or (result.verdict == "undecided" and links > 1)


def test_limits_and_the_callback_leave_it_undecided():
    def stop(state):
        raise StopIteration

    case = infeasible(0)
    limits = {"time": {"max_time": 0}, "iteration": {"max_iter": 1}, "callback": {"callback": stop}}
    for word, limit in limits.items():
        result = case.solve(**limit)
        assert result.verdict == "undecided" and word in result.message and result.nit <= 1
        assert result.max_violation == pytest.approx(case.violation(result.x))
        assert result.certificate is None and result.blamed_rows.size


def test_an_unreachable_tolerance_ends():
    result = feasible(0, room=0.0).solve(tol=1e-30)
    assert result.verdict == "undecided" and "rounding" in result.message


def test_a_start_is_used_and_nothing_is_changed():
    case = feasible(0)
    x0 = case.solve().x
    arrays = [case.A.data, case.lower, case.upper, *case.bounds, x0]
    for array in arrays:
        array.flags.writeable = False
    again = case.solve(x0=x0)
    assert again.nit == 0 and again.x is not x0 and (case.solve().x == x0).all()


@pytest.mark.parametrize("size", [1e-300, 1e-100, 1e100, 1e300])
def test_extreme_entries_end_without_a_wrong_verdict(size):
    result = sn.find_feasible(size * np.array([[1.0, 1], [1, -1]]), [-size, -size], tol=1e-7)
    assert result.verdict == "feasible" or (size == 1e300 and result.verdict == "undecided")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": [[1, np.nan]]}, "NaN in row 0, column 1"),
        ({"A": np.zeros((1, 0))}, "no columns"),
        ({"upper": [np.nan]}, "upper is NaN"),
        ({"upper": -INF}, "upper is -inf"),
        ({"upper": [1, 2]}, "upper must have 1 entries"),
        ({"lower": [1, 2]}, "lower must have 1 entries"),
        ({"bounds": (0, 1, 2)}, "pair"),
        ({"bounds": ([0, np.nan], None)}, "entry 1 of the lower bound"),
        ({"x0": [1]}, "x0 must have 2"),
        ({"tol": 0}, "tol"),
        ({"p": 1}, "p must"),
        ({"max_time": -1}, "max_time"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(ValueError, match=words):
        sn.find_feasible(**{"A": [[1, 1]], "upper": [1]} | change)


@pytest.mark.parametrize(
    "name",
    [f"feasible/{name}" for name in ("bnl1", "capri", "forplan", "fit1d", "seba")]
    + [f"infeasible/{name}" for name in ("gran", "klein1", "klein3", "pang", "qual", "refinery")],
)
def test_netlib(shared_data, name):
    pytest.importorskip("highspy")
    from sn_sparse._io.mps import read_constraints

    model = read_constraints(shared_data / "lp" / f"{name}.mps.gz")
    case = Case(model.A, model.lower, model.upper, model.bounds)
    case.assert_proves(case.solve(), name.partition("/")[0])


@pytest.mark.parametrize("form", ["sparse", "operator"])
def test_a_few_changed_rows_cost_a_fraction_of_a_cold_solve(form):
    generator, n = np.random.default_rng(0), 3000
    entries = generator.normal(size=30 * n), generator.integers(n, size=30 * n)
    A = sp.csr_matrix((*entries, 10 * np.arange(3 * n + 1)))
    upper = A @ generator.normal(size=n) + 0.01 * generator.random(3 * n)
    case = Case(A, np.full(3 * n, -INF), upper, np.outer([-INF, INF], np.ones(n)))
    x = case.solve(FORMS[form]).x
    upper[:3] = A[:3] @ x - 0.002
    cold, warm = case.solve(FORMS[form]), case.solve(FORMS[form], x0=x)
    case.assert_proves(warm, "feasible")
    assert 0 < warm.nit <= cold.nit / 3 and warm.nhessp <= cold.nhessp
    if form == "sparse":
        assert np.count_nonzero(warm.x != x) < n / 2


@pytest.mark.parametrize("form", FORMS)
def test_a_start_just_outside_the_bounds_ends_within_them(form):
    A = FORMS[form](sp.csr_matrix([[1e6, 1.0]]))
    result = sn.find_feasible(A, 1.0, bounds=(0, None), x0=[-1e-8, 1.005])
    assert result.verdict == "feasible" and result.x.min() >= 0 and result.x[1] <= 1 + 2e-7
