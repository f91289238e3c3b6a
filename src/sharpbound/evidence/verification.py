"""The last check of a distribution: against the model as the user wrote it, in the user's units."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import Node, walk
from sharpbound.model.operations import aligned
from sharpbound.model.specification import Model

_EXACT_WORK = 100_000  # operations in fractions; past this, the rounding of floats is charged instead


class Valued(NamedTuple):
    """For each distribution."""

    value: Any  # NaN where it does not fit
    error: Any  # a bound on the rounding in it
    size: Any  # of the expectations and constants that make it up
    overruled: bool  # whether plain floats would put an atom on the other side of a boundary


class ManyLaws(Evaluator):
    """Evaluates trees for many distributions. The outcomes are the first atom of every one, then the second, ..."""

    def __init__(self, model: Model, outcomes: Mapping[str, np.ndarray], weights: np.ndarray) -> None:
        super().__init__(model.arrays, outcomes, weights.ravel(), model.readings)
        self.by_atom = weights

    def _mean(self, values: np.ndarray) -> np.ndarray:
        if len(values) == 1:
            return values.astype(float)
        means = np.einsum("kn,kn...->n...", self.by_atom, values.reshape(*self.by_atom.shape, *values.shape[1:]))
        return np.concatenate([means] * len(self.by_atom))

    def _of_the_law(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        if node.op != "CVaR":
            return super()._of_the_law(node, args)
        losses, levels = (np.broadcast_to(arg, self.by_atom.size).reshape(self.by_atom.shape) for arg in args)
        order, tail = np.argsort(-losses, axis=0), 1 - levels[0]
        losses, weights = (np.take_along_axis(array, order, 0) for array in (losses, self.by_atom))
        shares = np.clip(tail - (np.cumsum(weights, axis=0) - weights), 0, weights)
        return np.tile((shares * losses).sum(axis=0) / tail, len(losses))


def meets(condition: Node, evaluate: Evaluator, count: int) -> np.ndarray:
    """Whether each distribution meets a comparison or psd condition, to a share of the size of its terms."""
    values, sizes = ([part(side)[:count] for side in condition.args] for part in (evaluate, evaluate.size))
    if condition.op == "psd":
        roots = np.sqrt(np.maximum(np.diag(np.atleast_2d(sizes[0][0])), np.finfo(float).tiny))
        scaled = np.atleast_2d(values[0][0]) / roots / roots[:, None]
        return np.array([np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] >= -tolerances.USER_ROWS])
    values, sizes, fits = aligned(condition, values), aligned(condition, sizes), np.ones(count, dtype=bool)
    for k, relation in enumerate(condition.data):
        excess = values[k] - values[k + 1]
        excess = np.abs(excess) if relation == "==" else excess if relation == "<=" else -excess
        holds = np.isfinite(excess) & (excess <= tolerances.USER_ROWS * np.maximum(sizes[k], sizes[k + 1]))
        fits &= holds.reshape(len(holds), -1).all(axis=1)
    return fits


@np.errstate(all="ignore")
def valued(model: Model, evaluate: Evaluator, count: int = 1) -> Valued:
    """The objective's value under each of the evaluator's `count` distributions.

    A transport condition was checked on its coupling. A single solve has checked a closed support to rounding, before
    the change of units; open supports and unions are decided by the last digit, so they are checked again here.
    """
    fits, is_batch = np.ones(count, dtype=bool), isinstance(evaluate, ManyLaws)
    for condition in model.given:
        if all(side.op != "wasserstein" for side in condition.args):
            fits &= meets(condition, evaluate, count)
    for holds in (evaluate(condition) for condition in model.support if is_batch or _is_delicate(condition)):
        fits &= holds.reshape(-1, min(count, len(holds)), holds[0].size).all(axis=(0, 2))
    value, terms, size = (f(model.objective)[:count] for f in (evaluate, evaluate.sensitivity, evaluate.size))
    value, error = np.where(fits & np.isfinite(value), value, np.nan), tolerances.ROUNDING * terms
    cancels = not is_batch and np.isfinite(value[0]) and not error[0] <= tolerances.EXACT_VALUE * abs(value[0])
    if cancels and _is_affordable(model, evaluate):
        value = evaluate.exact()(model.objective).astype(float)
        error = tolerances.ROUNDING * np.abs(value)
    return Valued(value, error, size, evaluate.overruled)


def is_closed(safe: Any, other: Any, typical: Any, tol: float) -> Any:
    """Whether a bracket is narrow enough for `optimal`."""
    return other - safe <= tol * np.where((safe <= 0) & (other >= 0), typical, np.abs(safe))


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
