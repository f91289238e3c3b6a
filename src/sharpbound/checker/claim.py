"""What must be proved, derived from the model alone.

Every claim takes one form: if the outcomes satisfy `support`, and the expectation of each of `conditions` is
positive semidefinite or zero, then the expectation of `margin` is at least 0 (above 0, if `strict`).
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from flint import fmpq

from sharpbound.checker.budget import spend, text_steps
from sharpbound.checker.polynomials import ONE, ZERO, Poly, Rejected, is_semidefinite, total
from sharpbound.checker.reading import Reader
from sharpbound.checker.symbols import Fact, Symbols
from sharpbound.errors import shorten
from sharpbound.model.expression import Node, walk
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Variable

TRANSPORT = "wasserstein"


class Claim:
    """That `bound` holds for the given decisions; or, where `bound` is None, that no distribution fits.

    With a Wasserstein ball, `costs` holds the cost of a move from each observation, and the condition named
    `TRANSPORT` lacks that cost. Without one, `costs` is a single zero.
    """

    def __init__(
        self,
        model: Model,
        symbols: Symbols,
        bound: fmpq | None,
        decisions: Mapping[str, Sequence[fmpq]],
        thresholds: Sequence[fmpq],
    ) -> None:
        self.model, self.symbols, self.reader = model, symbols, Reader(symbols)
        self.costs, self.strict = [ZERO], bound is None
        variables = [*model.randoms, *model.auxiliaries]
        for variable in variables:
            self.reader.declare(variable)
        self.support = self._relaxed(restrictions(self.reader, variables, "support", model.support))
        conditions = self._conditions()
        margin = ZERO
        if bound is not None:
            self._decide(decisions)
            margin = self._margin(bound, thresholds)
        conditions |= self._stand_ins(margin, conditions)
        self.conditions = self._relaxed(conditions)
        self.margin = symbols.enclosure(margin)[0]
        self.costs = [symbols.enclosure(cost)[0] for cost in self.costs]

    def _relaxed(self, facts: Mapping[str, Fact]) -> dict[str, Fact]:
        return {new: weak for name, fact in facts.items() for new, weak in self.symbols.relaxed(name, fact).items()}

    def _stand_ins(self, margin: Poly, conditions: Mapping[str, Fact]) -> dict[str, Fact]:
        """For each mean that stayed, the condition that defines it."""
        entries = [entry for fact in conditions.values() for row in fact.matrix for entry in row]
        stayed = [number for number in sorted(self.symbols.variables(margin, *entries)) if self.symbols[number].args]
        if any(self.symbols[number].kind != "mean" for number in stayed):
            raise Rejected("CVaR and VaR can only be scaled and added, in the objective")
        return {f"mean {n}": Fact([[self.symbols[n].args[0] - Poly.symbol(n)]], zero=True) for n in stayed}

    def _conditions(self) -> dict[str, Fact]:
        given, conditions = self.model.given, {}
        centred = [any(node.op in ("Var", "Cov") for node in walk([entry])) for entry in given]
        for index in sorted(range(len(given)), key=centred.__getitem__):  # a variance needs the means first
            if any(side.op == TRANSPORT for side in given[index].args):
                conditions[TRANSPORT] = self._transport(given[index])
                continue
            for name, fact in conditions_of(self.reader, given[index], f"given[{index}]"):
                conditions[name] = Fact(
                    [[self.symbols.inside(entry) for entry in row] for row in fact.matrix], fact.zero
                )
                if fact.zero and not centred[index]:
                    self.reader.fix(conditions[name].matrix[0][0])
        return conditions

    def _transport(self, node: Node) -> Fact:
        if node.data not in (("<=",), (">=",)) or node.shape:
            raise Rejected("wasserstein(...) must be compared with one radius")
        distance, radius = node.args if node.data == ("<=",) else node.args[::-1]
        if distance.op != TRANSPORT or not radius.is_constant:
            raise Rejected("wasserstein(...) must be at most a constant radius")
        symbols, (order, norm) = self.symbols, distance.data
        moved, rows = map(self.reader.entries, distance.args)
        self.costs = []
        for start in range(0, len(rows), len(moved)):
            moves = [a - b for a, b in zip(moved, rows[start : start + len(moved)])]
            if norm == 2 and order == 2:
                self.costs.append(total(move * move for move in moves))
            elif norm == 2 and len(moves) > 1:
                self.costs.append(symbols.define("norm", moves))
            elif norm == 1:
                self.costs.append(total(symbols.maximum([move, -move]) for move in moves) ** order)
            else:
                self.costs.append(symbols.maximum([*moves, *(-move for move in moves)]) ** order)
        (limit,) = self.reader.entries(radius)
        return Fact([[limit * symbols.maximum([limit, -limit]) ** (order - 1)]])

    def _decide(self, decisions: Mapping[str, Sequence[fmpq]]) -> None:
        """Fix the decisions, which must be allowed."""
        sizes = {decision.name: math.prod(decision.shape) for decision in self.model.decisions}
        if {name: len(values) for name, values in decisions.items()} != sizes:
            raise Rejected("the decisions are not those of the model")
        self.reader.values |= {name: [Poly.of(value) for value in values] for name, values in decisions.items()}
        for name, fact in restrictions(self.reader, self.model.decisions, "subject_to", self.model.subject_to).items():
            opposite = Fact([[-entry for entry in row] for row in fact.matrix], fact.zero)
            for weak in self.symbols.relaxed(name, opposite).values():
                matrix = [[-entry.constant for entry in row] for row in weak.matrix]
                if not is_semidefinite(matrix) or (weak.zero and matrix[0][0]):
                    raise Rejected(f"the decisions break {shorten(name)}")

    def _margin(self, bound: fmpq, thresholds: Sequence[fmpq]) -> Poly:
        symbols, reader = self.symbols, self.reader
        margin = (Poly.of(bound) - reader.entries(self.model.objective)[0]) * (1 if self.model.upward else -1)
        measures = [node for node in walk([self.model.objective]) if node.op in ("CVaR", "VaR")]
        if len(thresholds) != sum(node.op == "CVaR" for node in measures):
            raise Rejected("there must be one threshold for each CVaR")
        unused, replaced = iter(thresholds), ZERO
        for node in measures:
            (measure,), (loss,), (level,) = map(reader.entries, (node, *node.args))
            low, high = symbols.enclosure(level)
            if not 0 < low.constant <= high.constant < 1:
                raise Rejected("a level must lie strictly between 0 and 1")
            factor = margin.terms.get(next(iter(measure.terms)), fmpq(0))
            margin = margin - measure * factor
            if node.op == "CVaR":  # E[loss] <= CVaR <= t + E[max(loss - t, 0)] / (1 - level), for every t
                t = next(unused)
                above = symbols.maximum([loss - t, ZERO]) * symbols.inverse(ONE - level) + t
                replaced = replaced + (above if factor < 0 else loss) * factor
            elif len(measures) > 1 or symbols.variables(margin) or not factor:
                raise Rejected("VaR can only be scaled and shifted by constants")
            elif factor < 0:  # VaR <= t if P[loss <= t] >= level
                return symbols.step(margin * (-1 / factor) - loss) - level
            else:  # VaR >= t if P[loss < t] < level
                self.strict = True
                return level - ONE + symbols.step(loss - margin * (-1 / factor))
        return self.symbols.inside(margin) + replaced


def restrictions(reader: Reader, variables: Sequence[Variable], section: str, nodes: Sequence[Node]) -> dict[str, Fact]:
    """The ranges of some variables and the conditions of a section, by name."""
    facts = {}
    for variable in variables:
        for word, end, sign in (("lower", variable.lower, 1), ("upper", variable.upper, -1)):
            for k, (entry, limit) in enumerate(zip(reader.values[variable.name], reader.entries(end, variable.shape))):
                if limit is not None:
                    spend(text_steps(len(variable.name)))
                    facts[f"{word} {variable.name} {k}"] = Fact([[(entry - limit) * sign]])
    for index, node in enumerate(nodes):
        facts.update(conditions_of(reader, node, f"{section}[{index}]"))
    return facts


def conditions_of(reader: Reader, node: Node, name: str) -> Iterator[tuple[str, Fact]]:
    """Facts that together say that every entry of a condition holds."""
    if node.op == "psd":
        entries = reader.entries(node.args[0])
        side = math.isqrt(len(entries))
        yield name, Fact([entries[k : k + side] for k in range(0, len(entries), side)])
    elif node.op in ("and", "all"):
        for k, part in enumerate(node.args):
            yield from conditions_of(reader, part, f"{name}.{k}")
    elif node.op == "compare" and set(node.data) <= {"<=", ">=", "=="}:
        sides = [reader.entries(side, node.shape) for side in node.args]
        for link, relation in enumerate(node.data):
            for k, (left, right) in enumerate(zip(sides[link], sides[link + 1])):
                slack = left - right if relation == ">=" else right - left
                yield f"{name} {link} {k}", Fact([[slack]], zero=relation == "==")
    else:
        yield from ((f"{name} event {k}", Fact([[event - 1]])) for k, event in enumerate(reader.entries(node)))
