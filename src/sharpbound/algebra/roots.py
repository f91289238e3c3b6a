"""Values and real roots of many polynomials at once.

Coefficients go from the constant up on the first axis. A result has one entry on its first axis for each
degree, with NaN for a root that is complex or absent. Roots that differ in size by many orders keep their
relative accuracy, for a leading coefficient near 0 is the rule where mass escapes.
"""

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.piecewise import near_roots

_MAGNITUDE = np.int64(2**63 - 1)
_FEW, _HIGH_DEGREE = 24, 10  # up to this many polynomials, or past this degree, they are solved one by one
_HUGE = 1e300
_NO_LEADING = 1e-90
_NEARLY_REAL = 1e-3


def horner(coefficients: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Polynomials, with their coefficients from the constant up on the first axis, at matching points."""
    if len(coefficients) == 1:
        return coefficients[0] + np.zeros_like(at)
    total = coefficients[-1] * at + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total *= at
        total += coefficient
    return total


def differentiate(coefficients: np.ndarray) -> np.ndarray:
    if len(coefficients) == 1:
        return 0 * coefficients
    return coefficients[1:] * np.arange(1.0, len(coefficients)).reshape(-1, *(1,) * (coefficients.ndim - 1))


def crossings(coefficients: np.ndarray) -> np.ndarray:
    """Every root at which the sign changes, and perhaps others. A safe bound needs these, not `real_roots`."""
    if len(coefficients) > 2 and (coefficients[0].size <= _FEW or len(coefficients) > _HIGH_DEGREE):
        flat = coefficients.reshape(len(coefficients), -1)
        found = np.full((len(flat) - 1, flat.shape[1]), np.nan)
        for k in np.flatnonzero(flat[1:].any(axis=0) & np.isfinite(flat).all(axis=0)).tolist():
            own = near_roots(flat[:, k])
            found[: len(own), k] = own
        return found.reshape(len(found), *coefficients.shape[1:])
    if len(coefficients) <= 4:
        return _refined(coefficients, real_roots(coefficients))
    far = np.full((1, *coefficients.shape[1:]), _HUGE)
    edges = np.concatenate([-far, np.fmin(np.sort(crossings(differentiate(coefficients)), axis=0), far), far])
    positive = horner(coefficients, edges) > 0
    # Between stationary points the polynomial is monotone. Bisect on the floats' ranks, which takes 64 steps.
    low, high = _ranked(edges[:-1].view(np.int64)), _ranked(edges[1:].view(np.int64))
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        same = (horner(coefficients, _ranked(middle).view(float)) > 0) == positive[:-1]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    roots = _ranked(low).view(float)
    return np.where(positive[:-1] != positive[1:], np.where(np.abs(roots) < tolerances.TINY, 0, roots), np.nan)


def _ranked(bits: np.ndarray) -> np.ndarray:
    """The bits of floats as integers in the floats' order, and the other way."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)


def real_roots(coefficients: np.ndarray) -> np.ndarray:
    """Past degree 3, small roots are only rough beside a very large one."""
    degree = len(coefficients) - 1
    if degree <= 1:
        roots = -coefficients[:degree] / coefficients[-1]
    elif degree == 2:
        roots = _quadratic(*coefficients)
    else:
        # A leading coefficient this small has its root too far out for any power of it to be a float.
        lower = np.abs(coefficients[-1]) <= _NO_LEADING * np.abs(coefficients).max(axis=0)
        roots = np.full((degree, *lower.shape), np.nan)
        if lower.any():
            roots[:-1, lower] = real_roots(coefficients[:-1, lower])
            roots[:, ~lower] = (_cubic if degree == 3 else _eigenvalues)(coefficients[:, ~lower])
        else:
            roots = (_cubic if degree == 3 else _eigenvalues)(coefficients)
    roots[np.isinf(roots)] = np.nan
    return roots


def _refined(coefficients: np.ndarray, roots: np.ndarray, steps: int = 2) -> np.ndarray:
    """The roots after Newton steps, each kept only if it helps."""
    slopes, height = differentiate(coefficients), horner(coefficients, roots)
    for _ in range(steps):
        moved = roots - height / horner(slopes, roots)
        there = horner(coefficients, moved)
        better = np.abs(there) < np.abs(height)
        roots, height = np.where(better, moved, roots), np.where(better, there, height)
    return roots


def _quadratic(constant: np.ndarray, linear: np.ndarray, square: np.ndarray) -> np.ndarray:
    half = -0.5 * (linear + np.copysign(np.sqrt(linear * linear - 4 * square * constant), linear))
    return np.array([half / square, constant / half])


def _cubic(coefficients: np.ndarray) -> np.ndarray:
    """One root in closed form, the largest if all are real, and the others from what is left after it."""
    c, b, a = coefficients[:3] / coefficients[3]
    size = np.maximum(np.maximum(np.abs(a), np.sqrt(np.abs(b))), np.cbrt(np.abs(c))) + tolerances.TINY
    third, linear, constant = a / size / 3, b / size / size, c / size / size / size
    q = third * third - linear / 3
    r = third * (third * third - linear / 2) + constant / 2
    excess, radius = r * r - q * q * q, np.sqrt(np.abs(q))
    outer = -np.copysign(np.cbrt(np.abs(r) + np.sqrt(np.abs(excess))), r)
    single = outer + np.where(outer == 0, 0, q / outer) - third
    pair = single * (single + 3 * third) + linear  # the product of the other two roots
    single = np.where(single * single < pair, -constant / pair, single)
    side = np.copysign(1.0, third)
    angle = np.arccos(np.clip(side * r / (radius * np.abs(q)), -1, 1))
    root = size * np.where(excess < 0, -2 * side * radius * np.cos(angle / 3) - third, single)
    backward = np.abs(root * root * root) > np.abs(c)  # divide the root out from the end that is stable
    last = np.where(backward, -c / root, b + root * (a + root))
    middle = np.where(backward, (last - b) / root, a + root)
    return np.array([root, *_quadratic(last, middle, np.ones(1))])


def _eigenvalues(coefficients: np.ndarray) -> np.ndarray:
    degree = len(coefficients) - 1
    companion = np.zeros((*coefficients.shape[1:], degree, degree)) + np.eye(degree, k=-1)
    companion[..., 0, :] = np.moveaxis(np.nan_to_num(-coefficients[-2::-1] / coefficients[-1]), 0, -1)
    roots = np.moveaxis(np.linalg.eigvals(companion), -1, 0)
    return _refined(coefficients, np.where(np.abs(roots.imag) <= _NEARLY_REAL * np.abs(roots), roots.real, np.nan))
