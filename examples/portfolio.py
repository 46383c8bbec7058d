"""Rebalancing 2,000 assets under sector limits, with a cost for each trade.

The risk is a factor model's, so it is a sum of two objectives and its dense matrix is never formed.
Run `python examples/portfolio.py`.
"""

import numpy as np
import scipy.sparse as sp

import sn_sparse as sn

ASSETS, FACTORS, SECTORS = 2000, 20, 10
AVERSION, TRADING_COST, LARGEST_HOLDING, LARGEST_SECTOR = 20.0, 0.01, 0.01, 0.11


def main():
    rng = np.random.default_rng(0)
    exposures = 0.05 * rng.standard_normal((FACTORS, ASSETS)) + 0.02
    own_variances = rng.uniform(0.02, 0.2, ASSETS)
    sector = rng.integers(SECTORS, size=ASSETS)
    returns = rng.normal(0.06, 0.01, ASSETS) + 0.002 * sector
    held = np.full(ASSETS, 1 / ASSETS)

    # The unknowns are the trades, so that L1 prices them and leaves most at exactly zero.
    shared_risk = sn.objectives.LeastSquares(exposures, -exposures @ held, C=AVERSION)
    own_risk = sp.diags(AVERSION * own_variances)
    f = shared_risk + sn.objectives.Quadratic(own_risk, own_risk @ held - returns)
    psi = sn.penalties.L1(TRADING_COST) + sn.penalties.Box(-held, LARGEST_HOLDING - held)
    members = sp.csr_matrix((np.ones(ASSETS), (sector, np.arange(ASSETS))))
    self_financing = sn.LinearConstraint(np.ones(ASSETS), 0, 0)
    sector_limits = sn.LinearConstraint(members, ub=LARGEST_SECTOR - members @ held)

    result = sn.minimize(f, psi=psi, constraints=[self_financing, sector_limits])
    print(result.message)
    weights = held + result.x
    print(f"{np.count_nonzero(result.x)} trades leave {np.count_nonzero(weights)} holdings.")
    print(f"The expected return goes from {returns @ held:.2%} to {returns @ weights:.2%}.")
    print("Sector  Weight  Gain from 1% more room, in basis points")
    for number, price in enumerate(result.multipliers[1]):
        print(f"{number:6d}  {weights[sector == number].sum():6.2%}  {100 * price:.2f}")


if __name__ == "__main__":
    main()
