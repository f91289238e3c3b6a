"""Multipliers for one variable, by the simplex method in rationals with columns made on demand.

    minimise  sum p_k f(x_k)   subject to   sum p_k = 1,   sum p_k g_i(x_k) >= 0 or == 0,   p >= 0.

Its prices are multipliers, and the places where their Lagrangian is least are the next columns. Nothing is rounded,
so it also serves where the multipliers are huge, or must meet an equation exactly to tame an unbounded range.
"""

import operator
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from flint import fmpq, fmpq_mat, fmpq_poly

from sharpbound.checker.claim import Claim
from sharpbound.checker.polynomials import ONE, Poly
from sharpbound.checker.proofs import shares
from sharpbound.checker.roots import between
from sharpbound.checker.symbols import Fact
from sharpbound.checker.univariate import Line, combined, lines
from sharpbound.proving.blocks import Found, entries_of, owners
from sharpbound.proving.numbers import power_of_two, shortened
from sharpbound.proving.univariate import Cell, falls_without_end, turning_points, with_floors

_ROUNDS = 200
_FAR_TRIES = 4
_LARGEST = [fmpq(10) ** digits for digits in (30, 45, 120)]  # limits on a multiplier, in the units of its condition


def by_exchange(
    claim: Claim, groups: list[list[int]], atoms: Mapping[int, Sequence[fmpq]], slack: fmpq, feasibility: bool
) -> Iterator[Found]:
    """Serves where each condition is about one variable. With `feasibility`, any positive floor is enough."""
    owner, names = owners(groups), defaultdict(list)
    for name, fact in claim.conditions.items():
        variables = claim.symbols.variables(fact.matrix[0][0])
        if len(fact.matrix) > 1 or len(variables) > 1 or len(claim.costs) > 1 or claim.costs[0].terms:
            return
        names[min(variables, default=groups[0][0])].append(name)
    line = lines(claim.symbols, claim.support.values())
    parts = shares(claim, claim.margin, owner, len(groups))
    for largest in _LARGEST:
        best: dict[str, fmpq] = {}
        for (variable,), part in zip(groups, parts):
            search = _Exchange(line(variable), part, [claim.conditions[name] for name in names[variable]], largest)
            prices = search.run(atoms.get(variable, ()), slack / (10_000 * len(groups)), feasibility)
            best.update(zip(names[variable], prices))
        for digits in (3, 17, 40, 100, 250, 6000)[0 if feasibility else 1 :]:
            multipliers = {name: [[shortened(value, digits)]] for name, value in best.items() if value}
            if (found := with_floors(claim, groups, multipliers, slack)) is not None:
                yield found


class _Simplex:
    """A column is its cost, its mass, and its entry in each row. Penalised columns make the first basis feasible."""

    def __init__(self, columns: list[list[fmpq]], equalities: Sequence[bool], largest: fmpq) -> None:
        count = len(equalities)
        cost = max(abs(column[0]) for column in columns) or fmpq(1)
        self.columns, self.basis = list(columns), [columns[0]]
        for row, equality in enumerate(equalities):
            penalty = largest * power_of_two(cost) / power_of_two(max(abs(column[row + 2]) for column in columns))
            up, down = ([fmpq(way * (k == row + 1)) for k in range(count + 1)] for way in (1, -1))
            pair = [penalty, *up], [penalty if equality else fmpq(0), *down]
            self.columns += pair
            self.basis.append(pair[columns[0][row + 2] >= 0])
        self.inverse = fmpq_mat([column[1:] for column in self.basis]).transpose().inv()

    def _entering(self, prices: Sequence[fmpq]) -> list[fmpq] | None:
        """A column that lowers the value. The newest are the likeliest, so they are priced first."""
        weights = fmpq_mat([[1], *([-price] for price in prices)]).numer_denom()[0]
        for end in range(len(self.columns), 0, -3 * len(self.basis)):
            columns = self.columns[max(end - 3 * len(self.basis), 0) : end]
            reduced = (fmpq_mat(columns).numer_denom()[0] * weights).entries()  # times a positive whole number
            if min(reduced) < 0:
                return columns[reduced.index(min(reduced))]
        return None

    def solve(self) -> list[fmpq]:
        """The optimal value, and then the price of each row."""
        rows = range(len(self.basis))
        for _ in range(20 * len(rows) + 50):
            prices = (fmpq_mat([[column[0] for column in self.basis]]) * self.inverse).entries()
            if (entering := self._entering(prices)) is None:
                break
            step = (self.inverse * fmpq_mat([[entry] for entry in entering[1:]])).entries()
            ratios = [(self.inverse[row, 0] / step[row], -step[row], row) for row in rows if step[row] > 0]
            if not ratios:
                break
            leaving = min(ratios)[2]
            change = fmpq_mat([[(step[row] - int(row == leaving)) / step[leaving]] for row in rows])
            self.inverse -= change * fmpq_mat([[self.inverse[leaving, k] for k in rows]])
            self.basis[leaving] = entering
        return prices


class _Exchange:
    def __init__(self, line: Line, objective: Poly, facts: Sequence[Fact], largest: fmpq) -> None:
        functions = [line.pieces(function) for function in (objective, ONE, *entries_of(facts))]
        grid = combined(operator.mul, [line.allowed, *(f.mapped(lambda _: fmpq_poly([1])) for f in functions)])
        aligned = [combined(lambda own, _: own, [function, grid]).parts for function in functions]
        self.cells = [(cell, formulas) for cell, formulas in zip(grid.cells(), zip(*aligned)) if cell[2][0]]
        self.equalities, self.largest = [fact.zero for fact in facts], largest
        self.falls: Counter[tuple[int, int]] = Counter()

    def run(self, atoms: Sequence[fmpq], gap: fmpq, feasibility: bool) -> list[fmpq]:
        best, floor, bits = [fmpq(0)] * len(self.equalities), None, 24
        if not self.cells or not self.equalities:
            return best
        simplex = _Simplex(self._first_columns(atoms), self.equalities, self.largest)
        for _ in range(_ROUNDS):
            value, *prices = simplex.solve()
            if feasibility and value <= 0:
                break
            for finer in (1, 4):  # the gap may only seem closed, because the points are too coarse
                columns, least = self._cheapest(prices, value, bits * finer)
                if least is None or (least <= value / 2 if feasibility else value - least > gap):
                    bits = min(bits * min(finer, 2), 400)
                    break
            else:
                return [price / power_of_two(value) for price in prices] if feasibility else prices
            if least is not None and not feasibility and (floor is None or least > floor):
                best, floor = prices, least
            simplex.columns += columns
        return best

    def _first_columns(self, atoms: Sequence[fmpq]) -> list[list[fmpq]]:
        points, rays = [], []
        for (left, right, _), formulas in self.cells:
            inside = [x for x in atoms if (left is None or left.high < x) and (right is None or x < right.low)]
            own = turning_points((left, right, fmpq_poly([])), 24) + inside
            own += [between(left, right)] if left is not right else []
            points += [[formula(x) for formula in formulas] for x in own]
            degree = max(formula.degree() for formula in formulas)
            rays += [_ray(formulas, way, degree) for way, end in ((-1, left), (1, right)) if end is None and degree]
        return points + rays

    def _cheapest(self, prices: Sequence[fmpq], value: fmpq, bits: int) -> tuple[list[list[fmpq]], fmpq | None]:
        """The columns that would lower the value, and the Lagrangian's least value if it has one."""
        columns, heights, bounded = [], [value], True
        for (left, right, _), formulas in self.cells:
            lagrangian = formulas[0] - sum((f * price for f, price in zip(formulas[2:], prices)), fmpq_poly([]))
            cell: Cell = left, right, fmpq_poly([shortened(x, bits) for x in lagrangian.coeffs()])
            points = turning_points(cell, bits)
            for way in falls_without_end(cell):
                bounded, degree = False, lagrangian.degree()
                self.falls[way, degree] += 1
                if self.falls[way, degree] > _FAR_TRIES:  # the higher coefficients seem bound to vanish
                    columns.append(_ray(formulas, way, degree))
                reach = power_of_two(max(map(abs, points))) * 4
                while lagrangian(way * reach) >= value:
                    reach *= 4
                points.append(way * reach * 16 ** min(self.falls[way, degree], _FAR_TRIES) ** 2)
            for point in points:
                heights.append(lagrangian(point))
                columns += [[formula(point) for formula in formulas]] if heights[-1] < value else []
        return columns, min(heights) if bounded else None


def _ray(formulas: Sequence[fmpq_poly], way: int, degree: int) -> list[fmpq]:
    """Vanishing mass at infinity, which keeps the Lagrangian's coefficient of one degree on the right side."""
    return [formula[degree] * way**degree for formula in formulas]
