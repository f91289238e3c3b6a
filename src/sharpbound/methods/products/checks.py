"""Both ends against the user's own whole model, so that a fault in taking it apart cannot give a wrong bound."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sharpbound import tolerances
from sharpbound.evidence.second_check import Claim, refutation
from sharpbound.evidence.second_check.pointwise import Pointwise
from sharpbound.evidence.verification import meets
from sharpbound.methods.products.laws import SeparateLaws
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import Node, walk
from sharpbound.model.specification import Model
from sharpbound.model.symbols import RandomVariable

_NUMBERS = 200_000  # of the atoms that are evaluated at once,
_PER_VARIABLE = 200  # or this many for each variable, for single numbers cost by the node
_PROBED_ATOMS = 4


class _Averages(Evaluator):
    """The values and sizes of trees that are linear in the law, added up over some atoms at a time."""

    def __init__(self, nodes: list[Node]) -> None:
        super().__init__({})
        self.nodes = {id(node): node for node in nodes}
        self.values: dict[int, Any] = dict.fromkeys(self.nodes, 0.0)
        self.sizes = dict(self.values)

    def add(self, evaluate: Pointwise, weights: np.ndarray) -> None:
        for key, node in self.nodes.items():
            for totals, part in ((self.values, evaluate.value(node)), (self.sizes, evaluate.size(node))):
                totals[key] = totals[key] + (weights @ part if len(part) > 1 else weights.sum() * part[0])

    def __call__(self, node: Node) -> np.ndarray:
        return np.asarray(self.values[id(node)])[None]

    def size(self, node: Node) -> np.ndarray:
        return np.asarray(self.sizes[id(node)])[None]


class Checks:
    def __init__(self, model: Model, decisions: Mapping[str, Any], laws: SeparateLaws) -> None:
        self.model, self.laws, self.fixed = model, laws, {**model.arrays, **decisions}
        self.sign = -1 if model.upward else 1
        self.means = (laws.masses * laws.points).sum(axis=0)
        at_mean = Evaluator(self.fixed, laws.named(self.means[None]))
        centred = (node.args[0] for node in walk([model.objective, *model.given]) if node.op == "Var")
        self.levels = {id(node): at_mean(node) for node in centred}  # a batch takes only the variance of a line

    def reached(self) -> float:
        """The signed objective under the joint law; NaN if that or the decisions do not fit."""
        model, laws = self.model, self.laws
        averages = _Averages([model.objective, *(side for condition in model.given for side in condition.args)])
        fits = all(meets(condition, Evaluator(self.fixed), 1)[0] for condition in model.subject_to)
        for atoms, weights in laws.atoms(max(1, max(_NUMBERS, _PER_VARIABLE * len(laws)) // len(self.means))):
            evaluate = Pointwise(self.fixed, laws.named(atoms), None, model.readings).at_levels(self.levels)
            averages.add(evaluate, weights)
            fits = fits and evaluate.is_linear and all(evaluate(condition).all() for condition in model.support)
        fits = fits and all(meets(condition, averages, 1)[0] for condition in model.given)
        return self.sign * float(averages(model.objective)[0]) if fits else math.nan

    def refutation(self, safe: float, prices: list[np.ndarray], unpriced: np.ndarray, typical: float) -> str:
        """`prices` are by link. The `unpriced` products have none, for their conditions confine them to few points."""
        laws, variables = self.laws, self.model.randoms
        spread = np.sqrt((laws.masses * (laws.points - self.means) ** 2).sum(axis=0))
        is_single = laws.masses[1:].sum(axis=0) == 0
        if (pinned := unpriced & is_single).any():
            held, places = laws.named(pinned[None]), laws.named(laws.points[:1])
            ranges = (
                (v, (np.where(held[v.name], places[v.name], e)[0] for e in self.model.range_of(v))) for v in variables
            )
            variables = [RandomVariable(v.name, *ends) for v, ends in ranges]
        scales = np.where(is_single, np.maximum(np.abs(self.means), tolerances.FLOOR), spread)
        multipliers = [-self.sign * np.nan_to_num(part) for part in prices]
        atoms = laws.named(next(laws.atoms(_PROBED_ATOMS))[0])
        steering = variables, self.means, scales, atoms, self.model.readings
        is_confined = bool((unpriced & ~is_single).any())
        return refutation(
            Claim(self.model, self.fixed, safe, multipliers, self.levels, typical, is_confined, *steering)
        )
