"""The programs that sharpbound is timed against, written in CVXPY and solved by Clarabel."""

import itertools

import cvxpy as cp
import numpy as np
from scipy import sparse


def exponents(size, degree):
    """All monomials up to a degree, each as the sorted tuple of its variables."""
    return [m for d in range(degree + 1) for m in itertools.combinations_with_replacement(range(size), d)]


def textbook(slopes, levels, conditions, low, high, degree):
    """The dense program for min E[min of affine pieces]: one full moment matrix for each piece.

    Each condition is a polynomial, as a dictionary from monomials to coefficients, with E[polynomial] <= 0.
    """
    count, size = slopes.shape
    place = {monomial: k for k, monomial in enumerate(exponents(size, degree))}
    basis = exponents(size, degree // 2)
    entries = [place[tuple(sorted(a + b))] for a in basis for b in basis]
    to_matrix = sparse.csr_array((np.ones(len(entries)), (np.arange(len(entries)), entries)))
    rows = np.zeros((len(conditions), len(place)))
    for row, polynomial in zip(rows, conditions):
        row[[place[monomial] for monomial in polynomial]] = list(polynomial.values())
    y = cp.Variable((count, len(place)))
    mass, first = y[:, 0], y[:, 1 : size + 1]
    constraints = [cp.sum(mass) == 1, rows @ cp.sum(y, axis=0) <= 0, first >= low * y[:, :1], first <= high * y[:, :1]]
    constraints += [cp.reshape(to_matrix @ y[k], (len(basis),) * 2, order="C") >> 0 for k in range(count)]
    objective = cp.sum(cp.multiply(slopes, first)) + levels @ mass
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


def cone_model(slopes, levels):
    """The family F derived by hand: two rotated cones for each piece and variable."""
    count, size = slopes.shape
    mass = cp.Variable((count, 1))
    first, second, fourth = (cp.Variable((count, size)) for _ in range(3))
    spread = mass @ np.ones((1, size))

    def square_below(root, top):
        root, top, scale = (cp.vec(part, order="C") for part in (root, top, spread))
        return cp.SOC(top + scale, cp.vstack([2 * root, top - scale]), axis=0)

    constraints = [cp.sum(mass) == 1, first <= 3 * spread, first >= -3 * spread]
    constraints += [square_below(first, second), square_below(second, fourth)]
    constraints += [cp.sum(second, axis=0) <= 1, cp.sum(fourth, axis=0) <= 1.5]
    objective = cp.sum(cp.multiply(slopes, first)) + cp.sum(levels @ mass)
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")
