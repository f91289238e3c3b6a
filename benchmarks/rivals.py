"""Hand-derived programs in CVXPY with Clarabel, for the models of `everyday.py`. Each returns its optimal value."""

import cvxpy as cp
import numpy as np

DUAL = {1: "inf", 2: 2, np.inf: 1}


def _solved(objective, constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


def wasserstein_portfolio(rows, radius=0.02, level=0.95, norm=1):
    """The usual dual of order 1, with a multiplier of r >= -1 for each row, piece and asset."""
    count, size = rows.shape
    x, t, price, tops = cp.Variable(size, nonneg=True), cp.Variable(), cp.Variable(nonneg=True), cp.Variable(count)
    constraints = [cp.sum(x) == 1]
    for slope, factor in ((-1, 1), (-1 - 1 / (1 - level), 1 - 1 / (1 - level))):
        walls = cp.Variable((count, size), nonneg=True)
        constraints.append(factor * t + slope * (rows @ x) + cp.sum(cp.multiply(walls, 1 + rows), axis=1) <= tops)
        constraints.append(cp.norm(walls + slope * cp.reshape(x, (1, size), order="C"), DUAL[norm], axis=1) <= price)
    return _solved(radius * price + cp.sum(tops) / count, constraints)


def skfolio_portfolio(rows):
    from skfolio.optimization import DistributionallyRobustCVaR

    return DistributionallyRobustCVaR().fit(rows).problem_values_["objective"]


def wasserstein_newsvendor(rows, radius, cost, price):
    """The least worst cost * q - price * min(q, d), with a multiplier of d >= 0 for each row and piece."""
    q, transport, tops = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Variable(len(rows))
    constraints = []
    for slope, factor in ((0, cost - price), (-price, cost)):
        walls = cp.Variable(len(rows), nonneg=True)
        constraints += [
            factor * q + slope * rows + cp.multiply(walls, rows) <= tops,
            cp.abs(walls + slope) <= transport,
        ]
    return _solved(radius * transport + cp.sum(tops) / len(rows), constraints)


def moment_portfolio(mean, sigma, level=0.95, ellipsoid=None):
    """The worst CVaR is the mean loss plus a multiple of the deviation; so it is in the Delage-Ye set."""
    multiple = np.sqrt(level / (1 - level))
    if ellipsoid is not None:
        shift = np.sqrt(min(ellipsoid[0], (1 - level) * ellipsoid[1]))
        multiple = shift + multiple * np.sqrt(ellipsoid[1] - shift**2)
    x = cp.Variable(len(mean), nonneg=True)
    return _solved(-mean @ x + multiple * cp.norm(np.linalg.cholesky(sigma).T @ x), [cp.sum(x) == 1])
