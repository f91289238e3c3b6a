"""The last check of a distribution: against the model as the user wrote it, in the user's units."""

import math
from typing import NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import Node, walk
from sharpbound.model.specification import Model

TOLERANCE = 1e-8  # of the size of a condition's terms
_EXACT_WORK = 100_000  # operations in fractions; past this, the rounding of floats is charged instead


def violation(condition: Node, evaluate: Evaluator) -> float:
    """How far a comparison or psd condition is from holding, relative to the size of its terms."""
    values, sizes = ([part(side)[0] for side in condition.args] for part in (evaluate, evaluate.size))
    if not all(np.isfinite(value).all() for value in values):
        return np.inf
    if condition.op == "psd":
        roots = np.sqrt(np.maximum(np.diag(np.atleast_2d(sizes[0])), 1e-300))
        return float(-np.linalg.eigvalsh(np.atleast_2d(values[0]) / roots / roots[:, None])[0])
    worst = 0.0
    for k, relation in enumerate(condition.data):
        excess = values[k] - values[k + 1]
        excess = np.abs(excess) if relation == "==" else excess if relation == "<=" else -excess
        worst = max(worst, float(np.max(excess / np.maximum(np.maximum(sizes[k], sizes[k + 1]), 1e-300))))
    return worst


class Valued(NamedTuple):
    value: float
    error: float  # a bound on the rounding in it
    size: float  # of the expectations and constants that make it up
    overruled: bool  # whether plain floats would put an atom on the other side of a boundary


def value_if_feasible(model: Model, evaluate: Evaluator) -> Valued | None:
    """The objective's value under the evaluator's distribution, or None if that does not fit.

    A transport condition was checked on its coupling, and a closed support to rounding, before the change
    of units. Open supports and unions are decided by the last digit, so they are checked again here.
    """
    for condition in model.given:
        if all(side.op != "wasserstein" for side in condition.args) and not violation(condition, evaluate) <= TOLERANCE:
            return None
    for condition in model.support:
        if _is_delicate(condition) and not evaluate(condition).all():
            return None
    value, size = float(evaluate(model.objective)[0]), float(evaluate.size(model.objective)[0])
    error = tolerances.ROUNDING * float(evaluate.sensitivity(model.objective)[0])
    if not np.isfinite(value):
        return None
    if not error <= tolerances.EXACT_VALUE * abs(value) and _is_affordable(model, evaluate):
        value = float(evaluate.exact()(model.objective)[0])
        error = tolerances.ROUNDING * abs(value)
    return Valued(value, error, size, evaluate.overruled)


def _is_affordable(model: Model, evaluate: Evaluator) -> bool:
    assert evaluate.weights is not None
    work = (math.prod(n.shape) * (n.args[0].shape[-1] if n.op == "matmul" else 1) for n in walk([model.objective]))
    return len(evaluate.weights) * sum(work) <= _EXACT_WORK


def _is_delicate(condition: Node) -> bool:
    nodes = list(walk([condition]))
    relations = {relation for node in nodes if node.op == "compare" for relation in node.data}
    return "==" not in relations and bool(
        relations & {"<", ">", "!="} or any(n.op in ("or", "any", "not") for n in nodes)
    )
