"""Units in which the semidefinite program of a proof is well scaled: symbol = centre + scale * u, exactly."""

import math
from collections.abc import Mapping, Sequence

from flint import fmpq

from sharpbound.checker.polynomials import Monomial, Poly
from sharpbound.checker.symbols import Symbols
from sharpbound.proving.numbers import exponent, power_of_two, rounded_down


def size_of(poly: Poly, constant: bool = False) -> fmpq:
    """A power of two near the largest coefficient. The constant term counts only if asked, or if it is alone."""
    sizes = [abs(value) for monomial, value in poly.terms.items() if monomial or constant]
    return power_of_two(max(sizes, default=poly.constant))


class Scaling:
    """`units` holds the centre and scale of each variable. Other symbols take theirs from their arguments."""

    def __init__(self, symbols: Symbols, units: Mapping[int, tuple[fmpq, fmpq]]) -> None:
        self.symbols = symbols
        self._units = {number: _short(centre, power_of_two(scale)) for number, (centre, scale) in units.items()}

    def _unit(self, number: int) -> tuple[fmpq, fmpq]:
        if number not in self._units:
            symbol = self.symbols[number]
            args = [self(arg) for arg in symbol.args if symbol.kind != "step"]
            centre = max(arg.constant for arg in args) if symbol.kind in ("max", "mean", "linear") else fmpq(0)
            scale = max((_spread(arg) for arg in args if arg.degree), default=fmpq(1))
            self._units[number] = _short(centre, scale)
        return self._units[number]

    def __call__(self, poly: Poly) -> Poly:
        """The polynomial in the scaled symbols, which keep their numbers."""
        return poly.substituted(lambda number: Poly(dict(zip(((), (number,)), self._unit(number)))))

    def undone(self, monomial: Monomial) -> Poly:
        """A monomial of the scaled symbols, in the model's own."""
        return Poly({monomial: fmpq(1)}).substituted(
            lambda number: (Poly.symbol(number) - self._unit(number)[0]) * (1 / self._unit(number)[1])
        )

    @staticmethod
    def balance(matrix: Sequence[Sequence[Poly]]) -> list[fmpq]:
        """Weights for rows and columns that bring the diagonal of a matrix of several rows near 1."""
        if len(matrix) == 1:
            return [fmpq(1)]
        return [fmpq(2) ** -math.floor(exponent(size_of(row[k], constant=True)) / 2) for k, row in enumerate(matrix)]


def _spread(poly: Poly) -> fmpq:
    """A power of two at least about the Euclidean length of the coefficients, without the constant."""
    square = sum((value * value for monomial, value in poly.terms.items() if monomial), fmpq(0))
    return fmpq(2) ** (exponent(square) // 2 + 1)


def _short(centre: fmpq, scale: fmpq) -> tuple[fmpq, fmpq]:
    return rounded_down(centre + scale / 2000, scale / 1000), scale
