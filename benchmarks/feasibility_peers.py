"""What the feasibility benchmarks share: HiGHS as a peer, and checks in plain NumPy."""

import time

import highspy
import numpy as np

import sn_sparse as sn

TOL = 1e-7


def violation(A, lower, upper, bounds, x):
    values = np.concatenate([A @ x, x])
    nearest = np.clip(values, np.append(lower, bounds[0]), np.append(upper, bounds[1]))
    return np.max(np.abs(values - nearest) / (1 + np.abs(nearest)))


def is_certificate(A, lower, upper, bounds, y):
    multipliers = np.concatenate([y, -(A.T @ y)])
    ends = np.where(multipliers > 0, np.append(upper, bounds[1]), np.append(lower, bounds[0]))
    finite = np.isfinite(ends)
    gap = -np.sum(multipliers[finite] * ends[finite])
    return gap > 0 and np.abs(multipliers[~finite]).sum() <= 1e-6 * gap


def ours(A, lower, upper, bounds, limit):
    """The verdict, which is "WRONG" unless its proof holds, the seconds, and the result."""
    started = time.perf_counter()
    result = sn.find_feasible(A, upper, lower=lower, bounds=bounds, tol=TOL, max_time=limit)
    seconds, holds = time.perf_counter() - started, True
    if result.verdict == "feasible":
        holds = violation(A, lower, upper, bounds, result.x) <= TOL
    elif result.verdict == "infeasible":
        holds = is_certificate(A, lower, upper, bounds, result.certificate)
    return result.verdict if holds else "WRONG", seconds, result


def highs(A, lower, upper, bounds, limit, solver):
    """Seconds to a verdict with no objective and no crossover; infinite past the limit."""
    model, columns = highspy.HighsLp(), A.tocsc()
    model.num_row_, model.num_col_ = A.shape
    model.row_lower_, model.row_upper_ = lower, upper
    model.col_lower_, model.col_upper_ = bounds
    model.col_cost_ = np.zeros(A.shape[1])
    stored = model.a_matrix_
    stored.start_, stored.index_, stored.value_ = columns.indptr, columns.indices, columns.data
    peer = highspy.Highs()
    options = {"output_flag": False, "solver": solver, "run_crossover": "off", "time_limit": limit}
    for name, value in options.items():
        peer.setOptionValue(name, value)
    peer.passModel(model)
    started = time.perf_counter()
    peer.run()
    seconds, status = time.perf_counter() - started, highspy.HighsModelStatus
    return seconds if peer.getModelStatus() in (status.kOptimal, status.kInfeasible) else np.inf


def shown(seconds, limit):
    return f"{seconds:.3g}" if np.isfinite(seconds) else f"more than {limit:.3g}"


def warm_up():
    """Load the kernels, on a system that needs factors and a certificate."""
    import scipy.sparse as sp

    chain = sp.diags([1.0, -1.5], [0, 1], shape=(700, 701), format="csr")
    sn.find_feasible(sp.vstack([chain, -chain]), -1.0)
