"""The Gram matrices of one polynomial, and the search among them for a positive semidefinite one."""

import functools
import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from sharpbound.algebra import polynomials
from sharpbound.conic import clarabel_adapter
from sharpbound.conic.program import ONE, Builder, check_memory, estimated_bytes, to_matrices
from sharpbound.squares.exact import Exponents, Poly, Rational, factorise, log2, rational, terms, times, used

Squares = list[tuple[Rational, Poly]]  # the sum of weight * polynomial^2
DIGITS = 40  # to which squares must match the polynomial where no rational ones were found
OUTSIDE = 1e-7  # a least eigenvalue this far below 0 is not the solver's error
_REFINED_TERMS = 250
_ACCURACY = 1e-12  # asked of the solver; a kernel is seen only to its square root
_ROUNDING = 1e-12  # how far below 0 floats may put an eigenvalue of a semidefinite matrix of size 1
_LIFT = 1e-8  # added to each eigenvalue, as Newton's steps cannot move one that is 0
_RANK_CUTS = (1e-4, 1e-2, 1e-6, 0.1, -1)  # eigenvalues below this share of the greatest count as 0; likeliest first
_NEGLIGIBLE = 1e-12  # a polynomial this small has a square that floats cannot show
_PROGRESS = 0.05  # the share of the error that a dozen Newton steps may leave, or they are given up


class GramSpace:
    """The symmetric Q with polynomial = size * basis' Q basis.

    In the variables from `movable` on, the polynomial must be a quadratic form, or constant.
    """

    def __init__(self, polynomial: Poly, movable: int) -> None:
        self.context, listed = polynomial.context(), terms(polynomial)
        self.size = rational(2) ** round(max(map(log2, listed.values())))
        self.coefficients = {exponents: value / self.size for exponents, value in listed.items()}
        self.movable, self.half = movable, max(sum(exponents[:movable]) for exponents in listed) // 2
        among = used(polynomial)
        leads: list[Any] = [((k, 1),) for k in among if k >= movable] or [()]
        tails = polynomials.basis([k for k in among if k < movable], self.half)
        check_memory(200.0 * (len(leads) * len(tails)) ** 2)
        sparse = (dict(lead + tail) for lead in leads for tail in tails)
        self.basis = [tuple(m.get(k, 0) for k in range(self.context.nvars())) for m in sparse]
        self.dropped: list[Exponents] = []  # in the order in which their diagonal entries were seen to be 0
        while True:
            self.places: dict[Exponents, list[tuple[int, int]]] = defaultdict(list)
            for i, a in enumerate(self.basis):
                for j, b in enumerate(self.basis):
                    self.places[times(a, b)].append((i, j))
            idle = {m for m in self.basis if len(self.places[times(m, m)]) == 1 and times(m, m) not in listed}
            if not idle:
                break
            self.dropped += sorted(idle)
            self.basis = [m for m in self.basis if m not in idle]
        self.stray = [exponents for exponents in listed if exponents not in self.places]  # no square has these

    @functools.cached_property
    def searched(self) -> tuple[np.ndarray, np.ndarray]:
        """The Gram matrix with the greatest least eigenvalue, and the moments of trace 1 that limit it."""
        column = {exponents: k for k, exponents in enumerate(self.places)}
        upper = [{column[times(a, b)]: 1.0} for j, b in enumerate(self.basis) for a in self.basis[: j + 1]]
        return deepest_gram(len(self.basis), upper, [float(self.coefficients.get(m, 0)) for m in self.places])

    def canonical_squares(self) -> Squares | None:
        """From the one Gram matrix of a quadratic; or the symmetric one, which suits sums of powers of linear forms."""
        counts = ([*m[: self.movable], self.half - sum(m[: self.movable])] for m in self.basis)
        weights = [rational(1) / math.prod(map(math.factorial, own)) for own in counts]
        return self._squares([[rational(0)] * len(weights) for _ in weights], weights)

    def rounded_squares(self) -> Squares | None:
        """From the solver's matrix. Where that is singular, only simple fractions can keep it semidefinite."""
        for largest in (0, 12, 1000):
            gram = (self.searched[0] + self.searched[0].T) / 2
            near = [[rounded(entry, largest) for entry in row] for row in gram.tolist()]
            if (squares := self._squares(near, [rational(1)] * len(near))) is not None:
                return squares
        return None

    def _squares(self, gram: list[list[Rational]], weights: list[Rational]) -> Squares | None:
        """Share out each coefficient's error by the weights, and factorise exactly."""
        for exponents, pairs in self.places.items():
            error = self.coefficients.get(exponents, 0) - sum(gram[i][j] for i, j in pairs)
            share = error / sum(weights[i] * weights[j] for i, j in pairs)
            for i, j in pairs:
                gram[i][j] += share * weights[i] * weights[j]
        if np.linalg.eigvalsh(np.array(gram, dtype=float))[0] < -_ROUNDING or (parts := factorise(gram)) is None:
            return None
        return [(weight * self.size, self._polynomial(vector)) for weight, vector in parts]

    def _polynomial(self, vector: list[Rational]) -> Poly:
        return self.context.from_dict(dict(zip(self.basis, vector)))

    def refined_squares(self) -> Squares | None:
        """On the boundary of the cone: Newton steps Q -> (I + S) Q (I + S), which keep Q semidefinite, to `DIGITS`."""
        spectrum, vectors = np.linalg.eigh(self.searched[0])
        if spectrum[0] < -OUTSIDE or len(self.places) > _REFINED_TERMS:
            return None
        group = np.empty(vectors.shape, dtype=int)
        for number, pairs in enumerate(self.places.values()):
            group[tuple(np.array(pairs).T)] = number
        side, full = len(spectrum), vectors * np.sqrt(np.maximum(spectrum, 0) + _LIFT)
        ranks = dict.fromkeys(int((spectrum > cut * spectrum[-1]).sum()) for cut in _RANK_CUTS)
        with flint.ctx.workprec(400):
            wanted = np.array([flint.arb(self.coefficients.get(exponents, 0)) for exponents in self.places])
            roots = (_newton(flint.arb_mat(full[:, side - rank :].tolist()), wanted, group) for rank in ranks)
            if (root := next((root for root in roots if root is not None), None)) is None:
                return None
        columns, sizes, _ = np.linalg.svd(np.array(root.tolist(), dtype=float))
        kept = (column * size for column, size in zip(columns.T, sizes) if size > _NEGLIGIBLE)
        return [(self.size, self._polynomial([*map(rational, column.tolist())])) for column in kept]


def deepest_gram(side: int, upper: list[dict[int, float]], sides: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """The Q with the greatest least eigenvalue and trace(A_k Q) = sides[k], and the multipliers of those equations.

    `upper` has the entries of the A_k, by k, for each place of the upper triangle.
    """
    check_memory(estimated_bytes(side * (side + 1) / 2, dense=True))
    builder, diagonal = Builder(), defaultdict[int, float](float)
    builder.variables(len(sides))
    builder.cost.update({k: value for k, value in enumerate(sides) if value})
    for j in range(side):
        for k, value in upper[j * (j + 3) // 2].items():
            diagonal[k] += value
    matrix, trace = builder.add("psd", upper), builder.add("zero", [{ONE: -1.0} | diagonal])
    solution = clarabel_adapter.solve(builder.finish(), accuracy=_ACCURACY)
    least = solution.z[builder.rows_of(trace)] * np.eye(side)
    return to_matrices(solution.z[builder.rows_of(matrix)], side)[0] + least, solution.x


def rounded(value: float, largest: int = 0) -> Rational:
    """The nearest fraction with at most that denominator; for 0, a close one with a power of two."""
    return rational(Fraction(value).limit_denominator(largest) if largest else Fraction(round(value * 2**46), 2**46))


def _newton(root: Any, wanted: np.ndarray, group: np.ndarray) -> Any:
    """A matrix R near `root` whose R R' has the wanted sum over each group of entries, or None."""
    errors: list[float] = []
    while len(errors) < 12 or errors[-1] < _PROGRESS * errors[-12]:
        gram, residual = np.array((root * root.transpose()).mid().tolist()), wanted.copy()
        np.subtract.at(residual, group, gram)
        errors.append(float(np.abs(residual.astype(float)).max()))
        if errors[-1] < 10.0**-DIGITS:
            return root
        normal = np.diag(np.full(len(wanted), flint.arb(errors[-1] ** 1.5)))
        for column in group:
            normal[np.ix_(column, column)] += gram
        try:
            step = flint.arb_mat(normal.tolist()).solve(flint.arb_mat(residual[:, None].tolist()), algorithm="approx")
        except ZeroDivisionError:
            break
        root = (root + flint.arb_mat(np.array(step.entries())[group].tolist()) * root / 2).mid()
    return None
