"""The one affine form of the random vector that an objective sees, and the model in that form alone."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbound import tolerances
from sharpbound.methods.projection.reading import Declined, Facts, varies
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import DECISION, LAW, RANDOM, Expr, Node, as_expression, entrywise
from sharpbound.model.functions import E
from sharpbound.model.specification import Model, assemble, rewritten
from sharpbound.model.symbols import Decision, RandomVariable

_LEAST_ROOT = 1e-4  # singular value in standard units, below which only the tangent plane is kept


def _norm(vector: Expr) -> Expr:
    return Expr("norm", (vector,), ())


def _is_affine(node: Node) -> bool:
    if node.uses & LAW or not isinstance(node, Expr):
        return False
    if not varies(node) or not node.args:
        return True
    is_scaled = node.op in ("mul", "matmul", "div") and not all(map(varies, node.args))
    is_plain = len(node.shape) < 2 and (node.op != "index" or len(node.args[0].shape) == 1)
    return is_plain and (is_scaled or node.op in ("add", "neg", "sum", "index")) and all(map(_is_affine, node.args))


def _with_the_mean_outside(node: Node) -> Node | None:
    """x @ E[r] as E[x @ r]."""
    if node.shape or node.op not in ("matmul", "sum", "index") or not node.uses & LAW:
        return None
    inside = rewritten(node, lambda part: part.args[0] if part.op == "E" else None)
    return E[as_expression(inside)] if _is_affine(inside) else None


def _forms(node: Node) -> Iterator[Expr]:
    """The largest single numbers within the node that are affine in the random vector."""
    if node.uses & RANDOM and not node.shape and _is_affine(node):
        yield as_expression(node)
    elif varies(node):
        if not node.args:
            raise Declined
        for arg in node.args:
            yield from _forms(arg)


def _slopes(node: Any, weights: Expr) -> Iterator[Expr]:
    """Summands of the gradient of sum(weights * node), as expressions in the decisions."""
    if not varies(node):
        return
    weights = weights * np.ones(node.shape) if weights.shape != node.shape else weights
    if not node.args:
        yield weights
        return
    for place, arg in enumerate(node.args):
        other = node.args[1 - place] if len(node.args) == 2 else None
        if not varies(arg):
            continue
        if node.op == "index":
            picker = np.eye(arg.shape[0])[node.data]
            inner = weights @ picker if node.shape else weights * picker
        elif node.op == "matmul":
            inner = weights * other if not node.shape else weights @ other if place else other @ weights
        else:
            inner = weights * other if node.op == "mul" else weights / other if node.op == "div" else weights
        inner = inner.sum() if inner.shape and not arg.shape else inner
        yield from _slopes(arg, -inner if node.op == "neg" else inner)


def _gradient(form: Expr) -> Expr:
    parts = list(_slopes(form, as_expression(1)))
    return entrywise("add", *parts) if len(parts) > 1 else parts[0]


@dataclass(frozen=True)
class Projection:
    """Each affine form of the objective has the gradient `multiples[id(form)] * direction`."""

    model: Model
    objective: Node  # the model's, with means of vectors taken last
    direction: Expr
    multiples: Mapping[int, float]

    def direction_at(self, decisions: Mapping[str, Any]) -> np.ndarray:
        return Evaluator({**self.model.arrays, **decisions})(self.direction)[0]

    def cone(self, facts: Facts) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """That the new decision of `reduced` is at least the form's deviation, as arrays by decision."""
        model, zeros = self.model, {decision.name: np.zeros(decision.shape) for decision in self.model.decisions}
        constant, matrices = self.direction_at(zeros), {}
        for name, zero in zeros.items():
            fixed = {key: value for key, value in {**model.arrays, **zeros}.items() if key != name}
            moved = Evaluator(fixed, {name: np.eye(zero.size).reshape(-1, *zero.shape)})(self.direction) - constant
            matrices[name] = np.pad(moved @ facts.root, ((0, 0), (1, 0))).T
        matrices[model.unused_name("_deviation")] = np.eye(facts.root.shape[1] + 1, 1)
        return matrices, np.r_[0, constant @ facts.root]

    def _below(self, facts: Facts, tangent: np.ndarray, spread: Expr) -> list[Any]:
        """Split the direction into a multiple of the one that whitens to `tangent`, and a rest at right angles.

        The rest's deviation is at least its length in standard units, times the least singular value of the root.
        """
        root, margin = facts.root, tolerances.EIGENVALUE * len(facts.root)
        scales = np.linalg.norm(root, axis=1)
        is_regular = len(root) == len(root.T)
        spectrum = np.linalg.eigvalsh(root @ root.T / np.outer(scales, scales)) if is_regular else [0]
        least = math.sqrt(max(spectrum[0] - margin, 0))
        if least < _LEAST_ROOT or not any(
            np.isinf(self.model.range_of(d)).all(axis=0).any() for d in self.model.decisions
        ):
            return [self.direction @ (root @ tangent / np.linalg.norm(tangent) * (1 - margin)) <= spread]
        way = np.linalg.solve(root.T, tangent)
        way /= np.linalg.norm(way @ root)
        along, aside = (Decision(self.model.unused_name(name)) for name in ("_along", "_aside"))
        return [
            self.direction @ (root @ (way @ root)) == along,
            _norm(least * scales * (self.direction - way * along)) <= aside,
            _norm(as_expression([along, aside]) * (1 - margin)) <= spread,
        ]

    def reduced(self, facts: Facts, deviation: float | None, tangent: np.ndarray | None = None) -> Model:
        """The model in the standardised form z. Without a `deviation`, a new decision stays above the form's own,
        or only above a sparse function that touches it in one direction of the whitened vector: a relaxation.
        """
        model, limits = self.model, list(self.model.subject_to)
        z, spread = RandomVariable(model.unused_name("_z")), as_expression(deviation or 0.0)
        if deviation is None:
            spread = Decision(model.unused_name("_deviation"), 0)
            limits += (
                [_norm(self.direction @ facts.root) <= spread]
                if tangent is None
                else self._below(facts, tangent, spread)
            )
        centre = as_expression(facts.centre)

        def along(node: Node) -> Node | None:
            if id(node) not in self.multiples:
                return None
            mean = rewritten(node, lambda part: centre if isinstance(part, RandomVariable) else None)
            return mean + self.multiples[id(node)] * spread * z

        first = E[z] == 0 if facts.radius is None else E[z] ** 2 <= facts.radius / (1 - facts.error)
        known = {"given": [first, E[z**2] == 1 if facts.is_fixed else E[z**2] <= 1], "subject_to": limits}
        small = assemble(model.sense, rewritten(self.objective, along), known, [z, *model.decisions])
        return small.with_parameters({name: numbers for name, numbers in model.values.items() if name in small.values})


def project(model: Model) -> Projection:
    """Gradients that are polynomials in the decisions are proportional if they are so at two seeded points."""
    objective = rewritten(model.objective, _with_the_mean_outside)
    forms, random = list({id(form): form for form in _forms(objective)}.values()), np.random.default_rng(0)
    gradients = [_gradient(form) for form in forms]
    trials = [{d.name: random.uniform(1, 2, d.shape) for d in model.decisions} for _ in range(2)]
    if not forms or any(gradient.uses & DECISION and not _is_linear(gradient) for gradient in gradients):
        raise Declined
    values = np.array([[Evaluator({**model.arrays, **x})(gradient)[0] for x in trials] for gradient in gradients])
    values = values.reshape(len(forms), -1)
    first = np.abs(values[0]).argmax()
    multiples = values[:, first] / values[0, first]
    if not (np.abs(values - np.outer(multiples, values[0])) <= tolerances.ROUNDING * np.abs(values)).all():
        raise Declined
    return Projection(model, objective, gradients[0], {id(form): float(k) for form, k in zip(forms, multiples)})


def _is_linear(node: Node) -> bool:
    """Whether it is affine in the decisions."""
    chosen = [arg for arg in node.args if arg.uses & DECISION]
    is_sum = node.op in ("add", "neg", "sum", "index", "stack", "transpose", "symbol")
    return (is_sum or (node.op in ("mul", "matmul", "div") and len(chosen) == 1)) and all(map(_is_linear, chosen))
