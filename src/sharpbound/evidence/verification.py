"""The last check of a distribution: against the model as the user wrote it, in the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import Node, walk
from sharpbound.model.specification import Model

TOLERANCE = 1e-8  # of the size of a condition's terms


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


def value_if_feasible(
    model: Model, fixed: Mapping[str, Any], outcomes: Mapping[str, np.ndarray], weights: np.ndarray
) -> tuple[float, float, float] | None:
    """The objective's value and the shallow and deep sizes of its terms, or None if the distribution does not fit.

    A transport condition was checked on its coupling, and a closed support to rounding, before the change
    of units. Open supports and unions are decided by the last bit, so they are checked again here.
    """
    evaluate = Evaluator(fixed, outcomes, weights)
    for condition in model.given:
        if all(side.op != "wasserstein" for side in condition.args) and not violation(condition, evaluate) <= TOLERANCE:
            return None
    for condition in model.support:
        if _is_delicate(condition) and not evaluate(condition).all():
            return None
    value = float(evaluate(model.objective)[0])
    shallow, deep = (float(evaluate.size(model.objective, flag)[0]) for flag in (False, True))
    return (value, shallow, deep) if np.isfinite(value) else None


def _is_delicate(condition: Node) -> bool:
    nodes = list(walk([condition]))
    relations = {relation for node in nodes if node.op == "compare" for relation in node.data}
    return "==" not in relations and bool(
        relations & {"<", ">", "!="} or any(n.op in ("or", "any", "not") for n in nodes)
    )
