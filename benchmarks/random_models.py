"""Random models, each built around a known distribution, so that it is feasible and one value is reachable.

A model is drawn in standard coordinates u, and written in the units w = origin + scale * u. Its moments are
exact fractions. The known value is computed here, with no code of the solver.
"""

import functools
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

import sharpbound as sb
from sharpbound import E, P


def fraction(value, digits=2):
    return Fraction(round(float(value) * 10**digits), 10**digits)


@dataclass
class Draw:
    """One model in the making. With `standard`, it is written in unit scales about the origin, and in other words."""

    seed: int
    standard: bool = False
    given: list = field(default_factory=list)
    support: list = field(default_factory=list)

    def __post_init__(self):
        self.random, self.unit_random = np.random.default_rng([self.seed, 0]), np.random.default_rng([self.seed, 1])
        self.money = self.unit()

    def unit(self):
        return Fraction(1) if self.standard else Fraction(10) ** int(self.unit_random.integers(-9, 10))

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def chance(self, probability):
        return self.random.random() < probability

    def number(self, low, high):
        return fraction(self.random.uniform(low, high))

    def variables(self, size, atoms, bounded=False):
        """Draw the known distribution. A few atoms may have a tiny weight, which makes moments nearly degenerate."""
        self.points = np.array([[fraction(x) for x in row] for row in self.random.normal(size=(atoms, size))])
        weights = [Fraction(int(count)) for count in self.random.integers(1, 10, atoms)]
        if self.chance(0.2):
            tiny = Fraction(1, 10 ** int(self.random.integers(2, 7)))
            weights = [weight * tiny if k >= 2 else weight for k, weight in enumerate(weights)]
        self.weights = np.array(weights) / sum(weights)
        self.w, self.u, self.origins, self.scales, self.lowest = [], [], [], [], []
        for k, column in enumerate(self.points.T):
            scale = self.unit()
            origin = 0 if self.standard else scale * int(self.unit_random.choice([0, 0, 3, -5, 100, 10_000]))
            margins = [0, Fraction(1, 2), 3] + ([] if bounded else [10**6, None, None, None])
            ends = [(extreme, self.pick(*margins)) for extreme in (min(column), max(column))]
            lower, upper = (
                None if margin is None else origin + scale * (extreme + sign * margin)
                for sign, (extreme, margin) in zip((-1, 1), ends)
            )
            self.w.append(sb.RandomVariable(f"u{9 - k}" if self.standard else f"w{k}", lower, upper))
            self.u.append((self.w[-1] - origin) / scale)
            self.lowest.append(lower)
            self.origins.append(origin)
            self.scales.append(scale)

    def mean(self, values):
        return sum(self.weights * values)

    def limit(self, expression, value, relation):
        """A condition that the known distribution meets, sometimes twice."""
        slack = abs(value) * self.pick(0, 0, Fraction(1, 10))
        for _ in range(self.pick(1, 1, 1, 1, 1, 2)):
            self.given.append(expression == value if relation == "==" else expression <= value + slack)

    def moments(self, k, orders, relation):
        """The mean of variable k, and higher moments: raw ones if they are equalities, or else central."""
        values = self.origins[k] + self.scales[k] * self.points[:, k]
        mean = self.mean(values)
        self.given.append(E[self.w[k]] == mean)
        centre = 0 if relation == "==" and self.chance(0.5) else mean
        for order in orders:
            self.limit(E[(self.w[k] - centre) ** order], self.mean((values - centre) ** order), relation)

    def covariance(self, relation):
        values = np.array(self.origins) + np.array(self.scales) * self.points
        centred = values - self.weights @ values
        sigma = (centred.T @ (centred * self.weights[:, None])).tolist()
        for k in range(len(self.w)):
            self.moments(k, (), "==")
        self.given.append(sb.Cov[self.w] == sigma if relation == "==" else sb.psd(sigma - sb.Cov[self.w]))

    def affine(self):
        """A random affine function: its expression, and its values at the known atoms."""
        slopes, shift = [self.number(-2, 2) or 1 for _ in self.u], self.number(-1.5, 1.5)
        return sum(a * u for a, u in zip(slopes, self.u)) + shift, self.points @ slopes + shift

    def extreme(self, greatest, parts):
        expressions, values = zip(*parts)
        pick = np.maximum if greatest else np.minimum
        return (sb.maximum if greatest else sb.minimum)(*expressions), functools.reduce(pick, values)

    def convex(self, degree):
        line, values = self.affine()
        kind = self.pick("line", "abs", "hinge", "square", "quartic" if degree > 2 else "square")
        if kind == "hinge":
            return self.extreme(True, [(line, values), self.affine()])
        if kind == "abs":
            return abs(line), abs(values)
        power = {"line": 1, "square": 2, "quartic": 4}[kind]
        return line**power, values**power

    def event(self):
        line, values = self.affine()
        return self.pick((line >= 0, values >= 0), (line > 0, values > 0), (line**2 <= 1, values**2 <= 1))

    def probability(self, event):
        return 1 - P[~event] if self.standard and self.seed % 5 < 2 else P[event]

    def finish(self, sense, objective, known, exact=True, **more):
        if self.standard:  # changes that must not move the answer
            self.given.reverse()
            self.support += [sum(self.u) >= sum(self.lowest)] if None not in self.lowest and self.seed % 7 < 3 else []
        problem = sb.Problem(**{sense: self.money * objective}, given=self.given, support=self.support, **more)
        return Case(problem, sense, known if callable(known) else lambda _: float(known), float(self.money), exact)


@dataclass
class Case:
    problem: sb.Problem
    sense: str
    known: object  # from the returned decisions to the known distribution's value, in units of `money`
    money: float
    exact: bool  # whether the method is exact for this kind


def convex(draw, size=None):
    size = size or draw.pick(2, 2, 3, 4)
    draw.variables(size, draw.pick(2, 3, 6))
    degree = draw.pick(2, 4)
    if size > 1 and draw.chance(0.3):
        draw.covariance("<=")
    else:
        for k in range(size):
            draw.moments(k, range(2, degree + 1, 2), "<=")
    if draw.chance(0.4):
        function, values = draw.convex(degree)
        draw.limit(E[function], draw.mean(values), "<=")
    if size > 1 and draw.chance(0.4):
        function, values = draw.convex(4)
        draw.support.append(function <= max(values) + draw.pick(Fraction(1, 10), 1))
    function, values = draw.extreme(False, [draw.convex(degree) for _ in range(draw.pick(2, 3, 5))])
    return draw.finish("minimize", E[function], draw.mean(values))


def convex_line(draw):
    return convex(draw, 1)


def general_line(draw):
    draw.variables(1, draw.pick(2, 3, 5, 8))
    degree = draw.pick(2, 2, 4, 4, 6, 8)
    draw.moments(0, range(2, degree + 1), "==")
    for _ in range(draw.pick(0, 0, 1, 3)):
        function, values = draw.convex(2)
        draw.limit(E[function], draw.mean(values), draw.pick("==", "<="))
    if draw.chance(0.4):
        event, truth = draw.event()
        return draw.finish(draw.pick("maximize", "minimize"), draw.probability(event), draw.mean(truth.astype(int)))
    function, values = draw.extreme(draw.chance(0.5), [draw.convex(degree) for _ in range(draw.pick(2, 3))])
    return draw.finish(draw.pick("maximize", "minimize"), E[function], draw.mean(values))


def cells(draw):
    draw.variables(draw.pick(2, 2, 3), 6, bounded=True)
    for k in range(len(draw.w)):
        draw.moments(k, (), "==")
    for _ in range(draw.pick(1, 2, 3)):
        line, values = draw.affine()
        draw.limit(E[abs(line)], draw.mean(abs(values)), draw.pick("==", "<="))
    if draw.chance(0.4):
        (first, a), (second, b) = draw.affine(), draw.affine()
        known = draw.mean(((a >= 0) & (b >= 0)).astype(int))
        return draw.finish(draw.pick("maximize", "minimize"), draw.probability((first >= 0) & (second >= 0)), known)
    function, values = draw.extreme(draw.chance(0.5), [draw.affine() for _ in range(3)])
    return draw.finish(draw.pick("maximize", "minimize"), E[function], draw.mean(values))


def chebyshev(draw):
    draw.variables(draw.pick(2, 3), 7)
    draw.w = [sb.RandomVariable(w.name) for w in draw.w]
    draw.u = [(w - origin) / scale for w, origin, scale in zip(draw.w, draw.origins, draw.scales)]
    draw.lowest = [None]
    draw.covariance("==")
    lines = [draw.affine() for _ in range(draw.pick(2, 3, 4))]
    if draw.chance(0.5):
        event = sb.any([line >= 3 for line, _ in lines])
        truth = np.any([values >= 3 for _, values in lines], axis=0)
    else:
        event, truth = sum(line**2 for line, _ in lines) >= 20, sum(values**2 for _, values in lines) >= 20
    return draw.finish("maximize", draw.probability(event), draw.mean(truth.astype(int)))


def hierarchy(draw):
    draw.variables(2, 6, bounded=True)
    for k in range(2 if draw.chance(0.7) else 0):
        draw.moments(k, draw.pick((), (2,)), "==")
    (f, a), (g, b), (h, c) = draw.affine(), draw.affine(), draw.affine()
    function, values = draw.pick((f * g, a * b), (f * g * h, a * b * c), (f**2 * g * h, a**2 * b * c))
    return draw.finish(draw.pick("maximize", "minimize"), E[function], draw.mean(values), exact=False)


def newsvendor(draw):
    size = draw.pick(1, 1, 1, 3)
    draw.variables(size, draw.pick(4, 8))
    relation, degree = draw.pick("==", "<="), draw.pick(2, 4)
    orders, cost, units = [], 0, []
    for k in range(size):
        draw.moments(k, range(2, degree + 1, 1 if relation == "==" else 2), relation)
        orders.append(sb.Decision(f"x{k}"))
        units.append((draw.number(0.05, 0.9), draw.origins[k], draw.scales[k]))
        position = (orders[k] - draw.origins[k]) / draw.scales[k]
        cost = cost + units[k][0] * position + E[sb.maximum(draw.u[k] - position, 0)]
    budget = [sum((x - o) / s for x, (_, o, s) in zip(orders, units)) <= draw.number(-1, 1)] if size > 1 else []

    def known(decisions):
        chosen = [(Fraction(decisions[f"x{k}"]) - o) / s for k, (_, o, s) in enumerate(units)]
        short = draw.mean(np.maximum(draw.points - chosen, 0).sum(axis=1))
        return float(short + sum(price * x for (price, _, _), x in zip(units, chosen)))

    return draw.finish("minimax", cost, known, subject_to=budget)


def tail_value(values, weights, level, average):
    """VaR or CVaR of a discrete distribution."""
    order = np.argsort(values)
    quantile = values[order][np.argmax(np.cumsum(weights[order]) >= level)]
    return float(quantile + average * sum(weights * np.maximum(values - quantile, 0)) / (1 - level))


def risk(draw):
    draw.variables(1, draw.pick(5, 8))
    draw.moments(0, range(2, draw.pick(3, 5)), "==")
    level, (loss, values) = draw.pick(Fraction(9, 10), Fraction(19, 20), Fraction(99, 100)), draw.affine()
    if draw.chance(0.6):
        return draw.finish("maximize", sb.CVaR(loss, level), tail_value(values, draw.weights, level, True))
    known = tail_value(values, draw.weights, level, False)
    return draw.finish(draw.pick("maximize", "minimize"), sb.VaR(loss, level), known)


def portfolio(draw):
    draw.variables(3, 8)
    draw.covariance("<=")
    share, level = sb.Decision("share", 0, size=3), Fraction(9, 10)

    def known(decisions):
        return tail_value(-draw.points @ [Fraction(x) for x in decisions["share"]], draw.weights, level, True)

    return draw.finish("minimax", sb.CVaR(-(share @ draw.u), level), known, subject_to=[share.sum() == 1])


def transport(draw):
    draw.variables(draw.pick(1, 2), draw.pick(3, 10))
    draw.weights = np.array([Fraction(1, len(draw.points))] * len(draw.points))
    distance = sb.wasserstein(draw.u, draw.points.tolist(), order=draw.pick(1, 2), norm=draw.pick(1, 2, np.inf))
    draw.given.append(distance <= draw.pick(Fraction(1, 100), Fraction(3, 10)))
    if draw.chance(0.4):
        draw.moments(0, (2,), "<=")
    if draw.chance(0.3):
        line, values = draw.affine()
        return draw.finish("maximize", P[line >= 1], draw.mean((values >= 1).astype(int)))
    function, values = draw.extreme(True, [draw.affine() for _ in range(draw.pick(2, 3))])
    return draw.finish("maximize", E[function], draw.mean(values))


KINDS = [convex_line, general_line, convex, cells, general_line, chebyshev, hierarchy, newsvendor, risk, portfolio]
KINDS += [transport, convex]


def case(seed, standard=False):
    kind = KINDS[seed % len(KINDS)]
    return kind.__name__, kind(Draw(seed, standard))
