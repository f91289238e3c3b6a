"""Random models whose true value is that of a linear program over a list of outcomes.

They are written as text, as a user would, with decimals that floats cannot hold, atoms on corners and on the
boundaries of events, and constraints that are redundant or only touch. Every function is evaluated here in fractions,
with no code of the solver. Each model is also changed in ways that must not move its answer.
"""

import itertools
import json
import math
import operator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np
from scipy.optimize import linprog

RELATIONS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}
RELATIONS |= {"==": operator.eq, "!=": operator.ne}
BESIDE = Fraction(1, 10**60)  # a point this near a boundary stands for the limit from that side
NAMES = (("x", "y", "z", "v"), ("zeta", "b2", "Loss", "a"))


def spelled(number):
    number = Fraction(number)
    for places in range(60):
        if 10**places % number.denominator == 0:
            return f"({Decimal(f'{number.numerator * 10**places // number.denominator}e-{places}'):f})"
    return f"({number.numerator}/{number.denominator})"


@dataclass
class Function:
    """Text with {0}, {1}, ... for the variables, and its value at an outcome."""

    text: str
    at: object


@dataclass
class Enumerable:
    text: str
    true: float | None  # None if nothing fits
    size: float
    options: dict
    exact: bool = True  # whether the method is exact for it


class Writer:
    def __init__(self, seed):
        self.random = np.random.default_rng([seed, 2])
        self.given, self.rows, self.support = [], [], []

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def chance(self, probability):
        return self.random.random() < probability

    def levels(self, count):
        """A few rising decimals, in everyday or in wild units."""
        unit = Fraction(10) ** self.pick(-1, -1, -1, -2, 0, 0, -7, 5)
        origin = self.pick(0, 0, 0, -4, 3, 1000)
        return [unit * (origin + int(step)) for step in sorted(self.random.choice(12, count, replace=False))]

    def slopes(self, values, among):
        """Decimal slopes that give the variables a like say."""
        units = {k: Fraction(10) ** math.floor(math.log10(values[k][-1] - values[k][0])) for k in among}
        return {k: Fraction(self.pick(1, 1, 3, 7, -3, 11), self.pick(1, 10)) / units[k] for k in among}

    def line(self, slopes):
        text = " + ".join(f"{spelled(slope)} * {{{k}}}" for k, slope in slopes.items())
        return Function(text, lambda w: sum(slope * w[k] for k, slope in slopes.items()))

    def comparison(self, function, level, words=(">=", ">=", ">", "<=", "<")):
        word = self.pick(*words)
        return Function(f"{function.text} {word} {spelled(level)}", lambda w: RELATIONS[word](function.at(w), level))

    def joined(self, events):
        if len(events) == 1:
            return events[0]
        word, join = self.pick((" and ", all), (" or ", any))
        return Function(word.join(f"({event.text})" for event in events), lambda w: join(e.at(w) for e in events))

    def know(self, function, law, operator_name="E", relations=("==", "==", "<=", ">="), shift=0):
        """A condition that the known distribution meets, unless it is shifted. It may be stated twice."""
        relation, level = self.pick(*relations), sum(weight * function.at(w) for w, weight in law) + shift
        for _ in range(self.pick(1, 1, 1, 1, 1, 2)):
            self.given.append(f"{operator_name}[{function.text}] {relation} {spelled(level)}")
        self.rows.append((function, relation, level))

    def law(self, outcomes, count):
        chosen = self.random.choice(len(outcomes), min(count, len(outcomes)), replace=False)
        counts = 1 + self.random.multinomial(self.pick(20, 100) - len(chosen), np.full(len(chosen), 1 / len(chosen)))
        return [(outcomes[k], Fraction(int(n), int(counts.sum()))) for k, n in zip(chosen, counts)]

    def finish(self, objective, is_event, ranges, outcomes, **more):
        upward = self.chance(0.5)
        true, size = self.solved(objective, upward, outcomes)
        text = f"{'P' if is_event else 'E'}[{objective.text}]"
        if is_event and self.chance(0.3):  # the complement
            text = f"1 - P[not ({objective.text})]"
        if self.chance(0.3) and None not in (low for low, _ in ranges):  # a redundant support, which touches a corner
            total = self.line(dict.fromkeys(range(len(ranges)), 1))
            self.support.append(f"{total.text} >= {spelled(sum(low for low, _ in ranges))}")
        names, order = self.pick(*NAMES), self.random.permutation(len(ranges))  # a renaming
        given = [self.given[k] for k in self.random.permutation(len(self.given))]
        keys = {"maximize" if upward else "minimize": text.format(*names)}
        keys |= {"given": [c.format(*names) for c in given], "support": [c.format(*names) for c in self.support]}
        lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()] + ["[random]"]
        for k in order:
            ends = (
                infinite if end is None else spelled(end)[1:-1] for end, infinite in zip(ranges[k], ("-inf", "inf"))
            )
            lines.append(f"{names[k]} = [{', '.join(ends)}]")
        return Enumerable("\n".join(lines), true, size, more.pop("options", {}), **more)

    def solved(self, objective, upward, outcomes):
        def scaled(function, level):
            values = np.array([float(function.at(w) - level) for w in outcomes])
            size = np.abs(values).max()
            return (values / size, size) if size > 1e-40 else (0 * values, 1.0)

        equal, below = [np.ones(len(outcomes))], [np.zeros(len(outcomes))]
        for function, relation, level in self.rows:
            (equal if relation == "==" else below).append(scaled(function, level)[0] * (-1 if relation == ">=" else 1))
        first = objective.at(outcomes[0])
        (costs, size), sign = scaled(objective, first), -1 if upward else 1
        options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
        found = linprog(sign * costs, below, np.zeros(len(below)), equal, np.eye(len(equal))[0], options=options)
        assert found.status in (0, 2), found.message
        return (None if found.status else float(first) + sign * size * found.fun), size


def _listing(write, k, values):
    """One of the ways to say that a variable takes only these values, and its range."""
    x, listed = f"{{{k}}}", [spelled(value) for value in values]
    ways = [" or ".join(f"{x} == {value}" for value in listed)] * 2
    ways += [" * ".join(f"({x} - {value})" for value in listed) + " == 0"]
    ways += [" or ".join(f"3 * {x} == {spelled(3 * value)}" for value in values)]
    ways += [f"min({', '.join(f'abs({x} - {value})' for value in listed)}) <= 0"]
    if len(values) == 2 and write.chance(0.4):
        ways = [f"({x} - {listed[0]}) * ({listed[1]} - {x}) <= 0", f"{x} <= {listed[0]} or {x} >= {listed[1]}"]
    elif write.chance(0.2):
        write.support.append(write.pick(*ways))
        return None, None
    write.support.append(write.pick(*ways))
    return values[0], values[-1]


def discrete(seed, by_programs=False):
    """Listed values, with moments, cross moments and probabilities; events that tie at some outcome."""
    write = Writer(seed)
    count = write.pick(2, 2, 3) if by_programs else write.pick(1, 2, 2, 3, 3, 4)
    sizes = [2 if by_programs else write.pick(2, 2, 3, 4) for _ in range(count)]
    values = [[0, 1] if size == 2 and write.chance(0.6) else write.levels(size) for size in sizes]
    ranges = [_listing(write, k, own) for k, own in enumerate(values)]
    outcomes = list(itertools.product(*values))

    def tie(words=(">=", ">=", ">", "<=", "<", "==", "!=")):
        line = write.line(write.slopes(values, write.random.permutation(count)[: write.pick(1, 2, 4)].tolist()))
        level = line.at(write.pick(*outcomes))
        return write.comparison(
            line, level * (1 + (write.chance(0.1) and write.pick(-1, 1) * Fraction(1, 10**16))), words
        )

    if count > 1 and write.chance(0.3) and len(kept := list(filter((cut := tie((">=", "<="))).at, outcomes))) > 1:
        write.support.append(cut.text)
        outcomes = kept
    law = write.law(outcomes, write.pick(2, 4, 8, 16))
    for k in range(count):
        write.know(Function(f"{{{k}}}", operator.itemgetter(k)), law, relations=("==", "==", "==", "<="))
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        if write.chance(0.5 if i < j else 0.15):
            write.know(Function(f"{{{i}}} * {{{j}}}", lambda w, i=i, j=j: w[i] * w[j]), law)
    for _ in range(write.pick(0, 0, 1, 2)):
        write.know(tie(), law, "P", shift=write.pick(0, 0, 0, Fraction(1, 7), Fraction(-3, 7)))
    more = {"options": {"max_order": 2}, "exact": False} if by_programs else {}
    if write.chance(0.7):
        return write.finish(write.joined([tie() for _ in range(write.pick(1, 1, 2))]), True, ranges, outcomes, **more)
    a, b = (write.line(write.slopes(values, range(count))) for _ in range(2))
    level = a.at(write.pick(*outcomes))
    hinge = Function(f"max({a.text} - {spelled(level)}, 0)", lambda w: max(a.at(w) - level, 0))
    product = Function(f"({a.text}) * ({b.text})", lambda w: a.at(w) * b.at(w))
    return write.finish(write.pick(hinge, product), False, ranges, outcomes, **more)


def discrete_by_programs(seed):
    """The same, with an order of the hierarchy asked for, so that the cells and the conic programs must do it."""
    return discrete(seed, by_programs=True)


def corners(seed):
    """Boxes that events cut into smaller ones. Every function is affine in each variable, so corners are enough."""
    write = Writer(seed)
    count = write.pick(1, 1, 2, 2, 2, 3)
    values = [write.levels(write.pick(2, 3, 4 if count < 3 else 3)) for _ in range(count)]
    ranges, cuts = [(own[0], own[-1]) for own in values], [{own[0], own[-1]} for own in values]

    def side():
        k = int(write.random.integers(count))
        level = write.pick(*values[k]) * (1 + (write.chance(0.1) and write.pick(-1, 1) * Fraction(1, 10**16)))
        cuts[k] |= {level - BESIDE, level, level + BESIDE}
        ((_, slope),) = write.slopes(values, [k]).items()
        return write.comparison(write.line({k: slope}), slope * level, (">=", ">=", ">", "<=", "<", "=="))

    def corner():
        slopes = write.slopes(values, range(count))
        for k, (low, high) in enumerate(ranges):
            cuts[k] |= {low + BESIDE, high - BESIDE}
        top = sum(slope * ranges[k][slope > 0] for k, slope in slopes.items())
        return write.comparison(write.line(slopes), top, (">=", ">=", "<", ">"))

    def event():
        return write.joined([write.pick(side, side, side, corner)() for _ in range(write.pick(1, 1, 2))])

    inner = [[a + (b - a) * Fraction(n, 10) for a, b in zip(own, own[1:]) for n in (3, 6)] for own in values]
    law = write.law(list(itertools.product(*inner)), 3)
    law = [(w, weight / 2) for w, weight in law + write.law(list(itertools.product(*values)), 4)]
    for k in range(count):
        write.know(Function(f"{{{k}}}", operator.itemgetter(k)), law, relations=("==", "==", "==", "<="))
    if is_curved := count == 2 and write.chance(0.15):
        write.know(Function("{0} * {1}", lambda w: w[0] * w[1]), law)
    if write.chance(0.4):
        write.know(event(), law, "P")
    objective = event()
    points = [sorted(x for x in own if low <= x <= high) for own, (low, high) in zip(cuts, ranges)]
    return write.finish(objective, True, ranges, list(itertools.product(*points)), exact=not is_curved)


KINDS = {kind.__name__: kind for kind in (discrete, discrete_by_programs, corners)}
