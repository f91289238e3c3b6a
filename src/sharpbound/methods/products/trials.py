"""Solving every product for one set of prices of the budgets.

Values are those of the quantity whose worst case is the least, which the decisions make great.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.methods.products.patterns import Unfit
from sharpbound.methods.products.structure import Group, Structure
from sharpbound.methods.protocol import Engine
from sharpbound.methods.rows import Answers
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.task.options import Options

_FEWEST, _MOST = 8, 2500  # rows of a batch
_ODD_ROWS, _ODD_SHARE = 8, 0.1  # of a small model's batch that may be solved one by one: a number, plus a share


@dataclass(frozen=True)
class Trial:
    """What the products do at these prices. Those that were not asked have zeros."""

    prices: np.ndarray
    safe: float  # the worst case of its decisions, without the charges
    bound: float  # on what any decisions within the budgets achieve against its laws
    excess: np.ndarray  # over each budget
    margin: np.ndarray  # what rounding could add to that
    size: float  # of the objective
    decisions: np.ndarray
    shadow_prices: np.ndarray  # of each link's right-hand side
    laws: list[tuple[np.ndarray, np.ndarray, np.ndarray]]  # products, and their points and weights by row
    attained: bool
    odd: list[tuple[Group, int]]  # the rows that were solved one by one


class Market:
    """The products, or every `stride`-th of them with that share of the budgets."""

    def __init__(
        self, structure: Structure, options: Options, engine: Engine, tell: Callable[[int], None], stride: int = 1
    ) -> None:
        self.structure, self.options, self.engine, self.tell = structure, options, engine, tell
        self.sign = -1 if structure.groups[0].model.upward else 1
        self.batches = []
        for group in structure.groups:
            rows = np.sort(np.random.default_rng(0).permutation(len(group.products))[::stride])
            self.batches += [(group, part) for part in np.array_split(rows, math.ceil(len(rows) / _MOST))]
        self.share = sum(len(rows) for _, rows in self.batches) / structure.products

    def at(self, prices: np.ndarray) -> Trial | None:
        """None if some product has no answer at these prices, as when it would buy without end."""
        structure, budgets = self.structure, self.structure.budgets
        charges = -self.sign * (prices @ budgets.rows[:, :-1])
        decisions, shadow_prices = np.zeros(len(charges)), np.zeros(structure.conditions)
        lower, upper, sizes = np.zeros((3, structure.products))
        laws, odd, attained, done = [], [], True, 0
        for group, rows in self.batches:
            self.tell(done)
            columns = {name: column[rows] for name, column in group.columns.items()}
            columns |= {f"charge{k}": charges[numbers[rows]] for k, numbers in enumerate(group.decisions)}
            if (answers := self._solved(group, columns, len(rows))) is None:
                return None
            own, count = group.products[rows], len(rows)
            lower[own], upper[own], sizes[own] = answers.lower[:count], answers.upper[:count], answers.sizes[:count]
            for k, numbers in enumerate(group.decisions):
                decisions[numbers[rows]] = answers.decisions[f"q{k}"][:count]
            for numbers, values in zip(group.conditions, answers.shadow_prices):
                shadow_prices[numbers[rows]] = values[:count]
            laws.append((own, answers.points[:count], answers.weights[:count]))
            odd += [(group, row) for row in rows[~answers.closed[:count]].tolist()]
            attained, done = attained and bool(answers.attained[:count].all()), done + count
        safe, other = (lower, upper) if self.sign > 0 else (-upper, -lower)
        constant, funds = self.share * self.sign * structure.constant, -self.share * budgets.rows[:, -1]
        spent = (budgets.rows[:, :-1] * decisions).sum(axis=1)
        margin = tolerances.TIE * (budgets.terms[:, :-1] @ np.abs(decisions) + budgets.terms[:, -1])
        terms = np.maximum(np.abs(safe), np.abs(other)).sum() + structure.constant_terms
        error = tolerances.TIE * terms + np.abs(prices) @ margin
        ends = safe.sum() + constant + prices @ spent - error, other.sum() + constant + prices @ funds + error
        return Trial(prices, *ends, spent - funds, margin, sizes.sum(), decisions, shadow_prices, laws, attained, odd)

    def with_worst_laws(self, trial: Trial, decisions: np.ndarray) -> Trial:
        """A batch's law holds every decision to the bound, but that of an odd row may suit only its own decision."""
        laws, attained = list(trial.laws), trial.attained
        for group, row in () if self.options.is_late else trial.odd:
            if (decisions[numbers := group.decisions[:, row]] != trial.decisions[numbers]).any():
                model = group.model.with_decisions({f"q{k}": decisions[n] for k, n in enumerate(numbers)})
                result = self._alone(model, group.columns, row)
                if (law := result.distribution) is not None:
                    laws.append((group.products[[row]], law.points["x"][None], law.weights[None]))
                    attained &= result.attained
        return replace(trial, laws=laws, attained=attained)

    def _alone(self, model: Model, columns: dict[str, np.ndarray], row: int) -> Result:
        values = {name: float(column[row]) for name, column in columns.items()}
        return self.engine.solve(model.with_parameters(values), self.options)

    def _solved(self, group: Group, columns: dict[str, np.ndarray], count: int) -> Answers | None:
        clock.check()
        padded = {name: np.resize(column, max(count, _FEWEST)) for name, column in columns.items()}
        if (answers := self.engine.batch(group.model, padded, self.options.tol)) is None:
            raise Unfit
        odd = np.flatnonzero(~answers.closed[:count]).tolist()
        if self.structure.is_small and len(odd) > _ODD_ROWS + _ODD_SHARE * count:
            return None
        # A value near 0 needs no digits of its own, and a single solve would look long for them.
        offset = tolerances.AROUND_ZERO * float(answers.sizes.mean())
        raised = replace(group.model, objective=group.model.objective + offset)
        for row in odd:
            result = self._alone(raised, columns, row)
            clock.check()
            if result.status == "infeasible":
                raise Unfit
            if (
                result.distribution is None
                or result.distribution._readings
                or not math.isfinite(result.upper - result.lower)
            ):
                return None
            error = tolerances.ROUNDING * offset
            lower, upper = result.lower - offset - error, result.upper - offset + error
            answers = answers.with_result(row, replace(result, lower=lower, upper=upper))
        return answers
