"""Gram matrices: the evidence that a polynomial is a sum of squares."""

from collections import defaultdict
from collections.abc import Sequence
from math import factorial, prod

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Monomial
from sharpbound.algebra.polynomials import Polynomial, degree_of, times
from sharpbound.conic import clarabel_adapter
from sharpbound.conic.program import ONE, Builder, check_memory, estimated_bytes, places_in, to_matrices

_HOPELESS = 1e-5  # relative: projections do not mend an eigenvalue further below 0
_ACCURACY = 1e-12


def hessian_form(polynomial: Polynomial) -> tuple[Polynomial, list[Monomial]]:
    """y' H(x) y, and the monomials y_i m(x) that its squares can use. y_i is variable -1 - i."""
    among, half = polynomials.variables(polynomial), (polynomials.degree(polynomial) - 2) // 2
    parts = []
    for i in among:
        slope = polynomials.derivative(polynomial, i)
        for j in among:
            pair = polynomials.pair(-1 - i, -1 - j)
            parts.append((1, {pair + m: value for m, value in polynomials.derivative(slope, j).items()}))
    form = polynomials.add(parts)
    return form, pruned([((-1 - i, 1), *m) for i in among for m in polynomials.basis(among, half)], form)


def pruned(basis: Sequence[Monomial], polynomial: Polynomial) -> list[Monomial]:
    """The basis without the monomials whose diagonal entry would have to be 0."""
    kept = list(basis)
    check_memory(200.0 * len(kept) ** 2)
    while True:
        clock.check()
        mixed = {times(a, b) for k, a in enumerate(kept) for b in kept[:k]}
        fewer = [m for m in kept if times(m, m) in polynomial or times(m, m) in mixed]
        if len(fewer) == len(kept):
            return kept
        kept = fewer


def _places(basis: Sequence[Monomial]) -> dict[Monomial, list[tuple[int, int]]]:
    places = defaultdict(list)
    for i, a in enumerate(basis):
        clock.check()
        for j, b in enumerate(basis):
            places[times(a, b)].append((i, j))
    return places


def _orderings(exponents: Monomial, half: int) -> float:
    """In how many orders the factors of a monomial can stand, once it is made homogeneous."""
    counts = [exponent for variable, exponent in exponents if variable >= 0]
    return factorial(half) / prod(map(factorial, [*counts, half - sum(counts)]))


def find_gram(
    polynomial: Polynomial, basis: Sequence[Monomial], rounding: float = tolerances.GRAM
) -> np.ndarray | None:
    """A positive semidefinite Q with polynomial = basis' Q basis, checked to rounding; or None."""
    places = _places(basis)
    if not polynomial.keys() <= places.keys():
        return None
    if not basis:
        return np.zeros((0, 0))
    half = max(degree_of(tuple(pair for pair in m if pair[0] >= 0)) for m in basis)
    weights = np.array([_orderings(m, half) for m in basis])
    gram = _matched(np.zeros((len(basis), len(basis))), polynomial, places, weights)  # exact for sums of powers
    if _is_semidefinite(gram, rounding):
        return gram
    gram = _searched(polynomial, places, len(basis))
    for _ in range(60):
        gram = _matched(gram, polynomial, places, np.ones(len(basis)))
        if _is_semidefinite(gram, rounding):
            return gram
        spectrum, vectors = np.linalg.eigh(gram)
        if spectrum[0] < -_HOPELESS * spectrum[-1]:
            break
        gram = (vectors * np.maximum(spectrum, 0)) @ vectors.T
    return None


def _matched(
    gram: np.ndarray, polynomial: Polynomial, places: dict[Monomial, list[tuple[int, int]]], weights: np.ndarray
) -> np.ndarray:
    """The nearest matrix with the right coefficients; each one's error is shared out by the weights."""
    group = np.empty(gram.shape, dtype=int)
    for number, pairs in enumerate(places.values()):
        for pair in pairs:
            group[pair] = number
    wanted = np.array([float(polynomial.get(exponents, 0)) for exponents in places])
    shares = np.outer(weights, weights)
    error = wanted - np.bincount(group.ravel(), gram.ravel())
    return gram + shares * (error / np.bincount(group.ravel(), shares.ravel()))[group]


def _is_semidefinite(gram: np.ndarray, rounding: float) -> bool:
    diagonal = np.sqrt(np.maximum(np.diag(gram), tolerances.GRAM_FLOOR * np.abs(gram).max()))
    return not diagonal.any() or bool(np.linalg.eigvalsh(gram / np.outer(diagonal, diagonal))[0] >= -rounding)


def _searched(polynomial: Polynomial, places: dict[Monomial, list[tuple[int, int]]], side: int) -> np.ndarray:
    """The Gram matrix with the greatest least eigenvalue, as the multiplier of a moment matrix of trace 1."""
    check_memory(estimated_bytes(side * (side + 1) / 2, dense=True))
    builder, size = Builder(), max(abs(float(value)) for value in polynomial.values())
    column = {}
    for exponents, pairs in places.items():
        moment = builder.variables()
        builder.cost[moment] = float(polynomial.get(exponents, 0)) / size
        column.update(dict.fromkeys(pairs, moment))
    matrix = builder.add("psd", [{column[place]: 1.0} for place in places_in(side)])
    trace = builder.add("zero", [{ONE: -1.0} | {column[i, i]: 1.0 for i in range(side)}])
    program = builder.finish()
    z = clock.bounded(lambda: clarabel_adapter.solve(program, accuracy=_ACCURACY)).z
    return size * (to_matrices(z[builder.rows_of(matrix)], side)[0] + z[builder.rows_of(trace)] * np.eye(side))
