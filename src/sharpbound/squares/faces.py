"""Exact squares on the boundary of the cone, by facial reduction.

Where a polynomial has zeros, all its Gram matrices share a kernel, and no rounded one is semidefinite. The solver's
matrix shows that kernel. If it is spanned by simple fractions, the basis shrinks to the polynomials orthogonal to it,
until a Gram matrix is definite and can be rounded. A wrong guess costs only time: the squares are checked exactly.
"""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import flint
import numpy as np

from sharpbound.conic.program import places_in
from sharpbound.squares.exact import Exponents, Poly, Rational, factorise, rational, solve, terms
from sharpbound.squares.gram_space import OUTSIDE, GramSpace, Squares, deepest_gram, rounded

LARGEST_BASIS = 56  # the exact elimination grows as its fourth power
_ROUNDS = 5  # a zero of high order gives up its kernel bit by bit
_SMALL = 1e-3  # beside the greatest eigenvalue, one that may be 0; near a zero of high order the solver is no better
_NOISE = 1e-11  # eigenvalues below this are all alike
_RANKS = 3  # guesses at the size of the kernel
_DENOMINATORS = (4, 30, 1000)
_FLAT = 1e-6  # beside the greatest eigenvalue, the matrix's value on a unit vector that is taken to be in its kernel


def squares_on_a_face(space: GramSpace) -> Squares | None:
    if len(space.basis) > LARGEST_BASIS:
        return None
    basis, gram = [space.context.from_dict({m: 1}) for m in space.basis], space.searched[0]
    for _ in range(_ROUNDS):
        faces = (_Face([_combined(mix, basis) for mix in mixes], space.coefficients) for mixes in _ranges(gram))
        if (face := next((face for face in faces if face.equations), None)) is None:
            return None
        basis, gram = face.basis, face.deepest()
        if (parts := factorise(face.exact_near(gram))) is not None:
            return [(weight * space.size, _combined(mix, basis)) for weight, mix in parts]
    return None


def _combined(mix: list[Rational], basis: list[Poly]) -> Poly:
    return sum(share * part for share, part in zip(mix, basis))


def _ranges(gram: np.ndarray) -> Iterator[list[list[Rational]]]:
    """Guesses at a rational basis of the matrix's range, at the widest gaps in its spectrum first."""
    from scipy.linalg import qr

    spectrum, vectors = np.linalg.eigh(gram)
    if spectrum[0] < -OUTSIDE:
        return
    gaps = np.diff(np.log(np.maximum(spectrum, _NOISE)))[spectrum[:-1] < _SMALL * spectrum[-1]]
    for count in np.argsort(-gaps)[:_RANKS] + 1:
        kernel = vectors[:, :count].T
        echelon = np.linalg.solve(kernel[:, qr(kernel, pivoting=True)[2][:count]], kernel)
        for largest in _DENOMINATORS:
            rows = [[Fraction(entry).limit_denominator(largest) for entry in row] for row in echelon.tolist()]
            near = np.array(rows, dtype=float)
            if (((near @ gram) * near).sum(axis=1) <= _FLAT * spectrum[-1] * (near**2).sum(axis=1)).all():
                yield solve([[*map(rational, row), 0] for row in rows])[1]


class _Face:
    """The symmetric Q with polynomial = basis' Q basis.

    Each of `equations` has a coefficient for each of `places` in Q's upper triangle, and then its right-hand side.
    They are in reduced echelon form. There are none if no Q fits.
    """

    def __init__(self, basis: list[Poly], coefficients: dict[Exponents, Rational]) -> None:
        self.basis, self.places = basis, list(places_in(len(basis)))
        rows: dict[Exponents, list[Rational]] = defaultdict(lambda: [0] * (len(self.places) + 1))
        columns = [terms(basis[i] * basis[j] * (1 if i == j else 2)) for i, j in self.places]
        for k, column in enumerate([*columns, coefficients]):
            for exponents, value in column.items():
                rows[exponents][k] = value
        reduced, rank = flint.fmpq_mat(list(rows.values())).rref()
        equations = [{k: a for k, a in enumerate(row) if a} for row in reduced.tolist()[:rank]]
        self.equations = [] if min(equations[-1]) == len(self.places) else equations

    def deepest(self) -> np.ndarray:
        """The echelon form magnifies errors, so the solver gets orthonormal equations, and is moved onto them."""
        system = np.zeros((len(self.equations), len(self.places) + 1))
        for row, equation in zip(system, self.equations):
            size = max(map(abs, equation.values()))
            row[list(equation)] = [float(a / size) for a in equation.values()]
        columns, triangle = np.linalg.qr(system[:, :-1].T)
        sides = np.linalg.lstsq(triangle.T, system[:, -1])[0]
        upper = [dict(enumerate((row / len(set(place))).tolist())) for row, place in zip(columns, self.places)]
        gram = deepest_gram(len(self.basis), upper, sides.tolist())[0]
        i, j = np.transpose(self.places)
        gram[i, j] = gram[j, i] = gram[i, j] + columns @ (sides - gram[i, j] @ columns)
        return gram

    def exact_near(self, gram: np.ndarray) -> list[list[Rational]]:
        """The free entries are rounded, and the equations give the others."""
        entries = [*(rounded(gram[place]) for place in self.places), rational(-1)]
        for equation in self.equations:
            entries[min(equation)] -= sum(a * entries[k] for k, a in equation.items())
        matrix = [[rational(0)] * len(gram) for _ in gram]
        for (i, j), entry in zip(self.places, entries):
            matrix[i][j] = matrix[j][i] = entry
        return matrix
