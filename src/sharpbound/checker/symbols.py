"""The symbols that make every function of a model a polynomial, and what is true of each.

| kind | stands for |
|---|---|
| `variable` | one entry of a random or auxiliary variable |
| `max` | the greatest of its arguments |
| `step` | 1 where its argument is at least 0, and 0 elsewhere |
| `linear` | its argument, a sum of several variables whose powers are better not multiplied out |
| `norm` | the Euclidean length of its arguments |
| `sqrt`, `inverse` | that function of a constant, where the value is not known to be rational |
| `mean` | the expectation of its argument |
| `CVaR`, `VaR` | that measure of a loss, at a level |
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from flint import fmpq, fmpz

from sharpbound.checker.budget import spend, text_steps
from sharpbound.checker.polynomials import ONE, ZERO, Poly, Rejected, total

_ROOT_BITS = 160


class Symbol(NamedTuple):
    kind: str
    args: tuple[Poly, ...]
    name: str
    variables: frozenset[int]  # the symbols without a formula that its value depends on
    irrational: bool


class Fact(NamedTuple):
    """A matrix that is positive semidefinite; or, with `zero`, one polynomial that is 0."""

    matrix: Sequence[Sequence[Poly]]
    zero: bool = False


class Symbols(list[Symbol]):
    """Symbols by number. Arguments hold earlier symbols only, and equal definitions share one number."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._enclosures: dict[int, tuple[Poly, Poly]] = {}

    def define(self, kind: str, args: Sequence[Poly] = (), name: str = "") -> Poly:
        spend(10 + text_steps(len(name)))
        keys = [arg.key for arg in args]
        number = self._numbers.setdefault((kind, name, frozenset(keys) if kind == "max" else tuple(keys)), len(self))
        if number == len(self):
            free = kind in ("variable", "mean", "CVaR", "VaR")
            variables = frozenset([number]) if free else self.variables(*args)
            irrational = not free and (kind in ("sqrt", "inverse") or self.irrational(*args))
            self.append(Symbol(kind, tuple(args), name, variables, irrational))
        return Poly.symbol(number)

    def variables(self, *polys: Poly) -> frozenset[int]:
        sets = [self[symbol].variables for poly in polys for symbol in poly.symbols]
        spend(1 + sum(map(len, sets)))
        return frozenset().union(*sets)

    def irrational(self, *polys: Poly) -> bool:
        return any(self[symbol].irrational for poly in polys for symbol in poly.symbols)

    def maximum(self, args: Iterable[Poly]) -> Poly:
        distinct = list({arg.key: arg for arg in args}.values())
        if not any(arg.degree for arg in distinct):
            return Poly.of(max(arg.constant for arg in distinct))
        return self.define("max", distinct) if len(distinct) > 1 else distinct[0]

    def minimum(self, args: Iterable[Poly]) -> Poly:
        return -self.maximum(-arg for arg in args)

    def step(self, arg: Poly) -> Poly:
        return self.define("step", [arg]) if arg.degree else Poly.of(int(arg.constant >= 0))

    def power(self, base: Poly, count: int) -> Poly:
        numbers = sorted(base.symbols)
        if count > 1 and base.degree == 1 and len(numbers) > 1 and all(self[n].kind == "variable" for n in numbers):
            lead = base.terms[numbers[0],]
            base = self.define("linear", [(base - base.constant) * (1 / lead)]) * lead + base.constant
        return base**count

    def sqrt(self, arg: Poly) -> Poly:
        if self.enclosure(arg)[0].constant < 0:
            raise Rejected("the model takes the square root of a number that may be negative")
        spend(arg.steps)
        root = fmpq(arg.constant.p.isqrt(), arg.constant.q.isqrt()) if arg.constant >= 0 else fmpq(0)
        return Poly.of(root) if not (arg - root * root).terms else self.define("sqrt", [arg])

    def inverse(self, arg: Poly) -> Poly:
        low, high = self.enclosure(arg)
        if low.constant <= 0 <= high.constant:
            raise Rejected("the model divides by a number that may be zero")
        return self.define("inverse", [arg]) if arg.degree else Poly.of(1 / arg.constant)

    def inside(self, poly: Poly) -> Poly:
        """A function whose expectation is `poly`. A mean that does not enter linearly stays, as a constant."""
        parts = []
        for monomial, value in poly.terms.items():
            part, varying = Poly({monomial: value}), [number for number in monomial if self._is_of_the_law(number)]
            if len(varying) == 1 and (mean := self[varying[0]]).kind == "mean":
                part = Poly({tuple(number for number in monomial if number != varying[0]): value}) * mean.args[0]
            parts.append(part)
        return total(parts)

    def _is_of_the_law(self, number: int) -> bool:
        """Whether a factor beside a mean must stay outside it."""
        return bool(self[number].variables)

    def facts(self) -> dict[str, Fact]:
        """What the definitions alone make true at every outcome."""
        facts: dict[str, Fact] = {}
        for number, symbol in enumerate(self):
            own, args = Poly.symbol(number), symbol.args
            if symbol.kind == "max":
                facts |= {f"above {number} {k}": Fact([[own - arg]]) for k, arg in enumerate(args)}
            elif symbol.kind == "step":
                facts[f"side {number}"] = Fact([[(own * 2 - 1) * args[0]]])
            elif symbol.kind == "linear":
                facts[f"linear {number}"] = Fact([[own - args[0]]], zero=True)
            elif symbol.kind == "norm":
                spend(2 * len(args) ** 2)
                rows = [[arg, *[ZERO] * k, own, *[ZERO] * (len(args) - k - 1)] for k, arg in enumerate(args)]
                facts[f"norm {number}"] = Fact([[own, *args], *rows])
        return facts

    def enclosure(self, poly: Poly) -> tuple[Poly, Poly]:
        """Functions with rational coefficients that lie below and above `poly`: interval arithmetic on formulas."""
        if not self.irrational(poly):
            return poly, poly
        lows, highs = [], []
        for monomial, value in poly.terms.items():
            low = high = Poly.of(value)
            for symbol in sorted(monomial, key=lambda symbol: self[symbol].irrational):
                corners = [own * end for own in (low, high) for end in self._enclose(symbol)]
                low, high = self.minimum(corners), self.maximum(corners)
            lows.append(low)
            highs.append(high)
        return total(lows), total(highs)

    def _enclose(self, number: int) -> tuple[Poly, Poly]:
        symbol = self[number]
        if not symbol.irrational:
            return Poly.symbol(number), Poly.symbol(number)
        if number not in self._enclosures:
            lows, highs = zip(*map(self.enclosure, symbol.args))
            if symbol.kind == "max":
                ends = self.maximum(lows), self.maximum(highs)
            elif symbol.kind == "step":
                ends = self.step(lows[0]), self.step(highs[0])
            elif symbol.kind == "inverse":
                ends = self.inverse(highs[0]), self.inverse(lows[0])
            elif symbol.kind == "sqrt":
                ends = _root(lows[0].constant, 0), _root(highs[0].constant, 1)
            else:
                raise Rejected("a Euclidean distance with irrational coefficients is not supported")
            self._enclosures[number] = ends
        return self._enclosures[number]

    def relaxed(self, name: str, fact: Fact) -> dict[str, Fact]:
        """Facts with rational coefficients that follow from `fact`."""
        spend(4 + text_steps(len(name)))
        if not self.irrational(*(entry for row in fact.matrix for entry in row)):
            return {name: fact}
        if fact.zero:
            low, high = self.enclosure(fact.matrix[0][0])
            return {f"{name} +": Fact([[high]]), f"{name} -": Fact([[-low]])}
        ends = [[self.enclosure(entry) for entry in row] for row in fact.matrix]
        error = total(high - low for row in ends for low, high in row)  # at least the norm of what is left out
        shifted = [
            [low + error * (ONE if i == j else ZERO) for j, (low, _) in enumerate(r)] for i, r in enumerate(ends)
        ]
        return {name: Fact(shifted)}


def _root(value: fmpq, up: int) -> Poly:
    spend(2 * Poly.of(value).steps)
    unit = fmpz(2) ** _ROOT_BITS
    return Poly.of(fmpq((value.p * value.q * unit * unit).isqrt() + up, value.q * unit))
