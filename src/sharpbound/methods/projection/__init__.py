"""A loss that sees one affine form of a vector with a known mean and covariance, or one in the Delage-Ye set.

That form can have any law with its own mean and variance: along the covariance's image of its direction, such a law
lifts to the vector, and what is left of the covariance is spread at right angles, which the loss does not see. So the
model is one in a single variable. Ranges are left out, and the lifted distribution must keep to them.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sharpbound import tolerances
from sharpbound.errors import ModelError
from sharpbound.evidence.second_check import Claim, refutation
from sharpbound.evidence.verification import valued
from sharpbound.methods.projection.line import Projection, project
from sharpbound.methods.projection.reading import Declined, Facts, Indefinite, read_facts
from sharpbound.methods.protocol import Engine, Method
from sharpbound.model.distribution import Distribution
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import DECISION, Node, walk
from sharpbound.model.functions import P
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.task.options import Options

_VARIABLES = 8  # with fewer, the general programs are as quick
_MOST_FOR_OTHERS = 80  # variables, past which the general programs would not finish where a range binds
_HEDGED = 1e-7  # of the terms: with less deviation the form is certain, and its multipliers say nothing
_DENSE = 900  # entries of the covariance's root, past which it is kept out of the lowering
_NUDGE = 1e-11  # of the atoms, so that the rounding of the lift does not take one across an event


def _reduce(model: Model, options: Options, engine: Engine) -> Result | None:
    vector = model.randoms[0]
    is_plain = len(model.given) > 1 and len(model.randoms) == 1 and not model.support and not model.auxiliaries
    if not is_plain or math.prod(vector.shape) < _VARIABLES or not any(map(_is_a_matrix, model.given)):
        return None
    try:
        with np.errstate(all="ignore"):
            return _solve(model, read_facts(model), options, engine)
    except Indefinite as found:
        entry, least = found.args
        message = (
            f"No distribution fits: the covariance matrix in given[{entry}] is not positive semidefinite, for its "
            f"correlations have the eigenvalue {least:.2g}. If it was rounded, give more digits."
        )
        return Result("infeasible", method=METHOD.name, message=message, _model=model)
    except (Declined, ModelError):  # the general path words an error in the user's own terms
        return None


def _is_a_matrix(condition: Node) -> bool:
    return any(len(side.shape) == 2 for side in condition.args)


def _solve(model: Model, facts: Facts, options: Options, engine: Engine) -> Result | None:
    seen, inner = project(model), replace(options, tol=options.tol / 2)
    if not model.decisions:
        return _for_decisions(seen, facts, {}, None, options, engine)
    is_chosen = bool(seen.direction.uses & DECISION)
    if is_chosen and facts.root.size > _DENSE and (quick := _by_a_tangent(seen, facts, options, engine)):
        return quick
    spread = None if is_chosen else float(np.linalg.norm(seen.direction_at({}) @ facts.root))
    choice = engine.solve(seen.reduced(facts, spread), inner)
    if choice.status not in ("optimal", "bracketed"):
        return replace(choice, method=METHOD.name, _model=model) if choice.status != "failed" else None
    return _for_decisions(seen, facts, choice.decisions, choice, options, engine)


def _by_a_tangent(seen: Projection, facts: Facts, options: Options, engine: Engine) -> Result | None:
    """One cone program gives the decisions. With its tangent in place of the cone, no decision does better."""
    ones = {decision.name: np.ones(decision.shape) for decision in seen.model.decisions}
    if not (first := seen.direction_at(ones) @ facts.root).any():
        return None
    found = engine.within_cone(seen.reduced(facts, None, first), options, *seen.cone(facts))
    if found is None or not found[1][1:].any():
        return None
    choice = engine.solve(seen.reduced(facts, None, -found[1][1:]), replace(options, tol=options.tol / 2))
    return _for_decisions(seen, facts, found[0], choice, options, engine) if choice.status == "optimal" else None


def _for_decisions(
    seen: Projection, facts: Facts, chosen: Mapping[str, Any], choice: Result | None, options: Options, engine: Engine
) -> Result | None:
    """The worst case of the chosen decisions. The other end is that of `choice`, which speaks of all decisions."""
    model, inner = seen.model, replace(options, tol=options.tol / 2)
    sign, decisions = -1 if model.upward else 1, {decision.name: chosen[decision.name] for decision in model.decisions}
    plain = model.with_decisions(decisions) if decisions else model
    direction = seen.direction_at(decisions)
    deviation = float(np.linalg.norm(direction @ facts.root))
    rounding = (
        tolerances.EIGENVALUE * len(direction) * float(np.abs(direction) @ np.linalg.norm(facts.root, axis=1)) ** 2
    )
    small = seen.reduced(facts, math.sqrt(deviation**2 + rounding * (not facts.is_fixed)))
    worst = engine.solve(small.with_decisions(decisions) if decisions else small, inner)
    if worst.distribution is None or worst.status == "failed":
        return None
    slopes = np.array((choice if choice and choice.decisions is chosen else worst).shadow_prices, dtype=float)
    law, reached = _lifted(plain, facts, direction, worst.distribution)
    has_ranges = np.isfinite(model.range_of(model.randoms[0])).any()
    is_hopeless = law is None and has_ranges and len(direction) > _MOST_FOR_OTHERS
    size = float(np.nan_to_num(np.abs(worst.shadow_prices)).sum())
    safe = sign * worst.value - size * rounding / (deviation**2 + rounding or 1) * facts.is_fixed
    found = choice or worst
    other = sign * (found.lower if model.upward else found.upper)
    other = (other if decisions else max(other, sign * reached)) + size * (4 * _NUDGE + 2 * facts.error)
    if is_hopeless and not any(node.op == "VaR" for node in walk([model.objective])):
        is_refuted = _is_refuted(plain, facts, direction, worst, safe, None, options, engine)
        note = "the worst case without the ranges leaves them"
        return (
            None
            if is_refuted
            else engine.judged(model, safe, math.inf, size, METHOD.name, note, options, decisions=decisions)
        )
    if law is None or _is_refuted(plain, facts, direction, worst, safe, law, options, engine):
        return None
    prices = _prices(facts, direction, slopes)
    fields = {"decisions": decisions, "distribution": law, "attained": worst.attained, "shadow_prices": prices}
    is_zero = found.status == "optimal" and found.lower <= 0 <= found.upper
    typical = max(size, is_zero and (found.upper - found.lower) / inner.tol)  # the small model's is at least that
    result = engine.judged(model, safe, other, typical or abs(safe) or 1.0, METHOD.name, "", options, **fields)
    return result if result.status == "optimal" or options.is_late else None


def _lifted(model: Model, facts: Facts, direction: np.ndarray, line: Distribution) -> tuple[Distribution | None, float]:
    """The best rendering of the form's law that fits the user's model, and its value."""
    (places,), vector, best = line.points.values(), model.randoms[0], (None, math.nan)
    sign, (low, high) = -1 if model.upward else 1, model.range_of(vector)
    has_events = any(node.op in ("P", "VaR") for node in walk([model.objective]))
    for moved in _nudged(places) if has_events else [places]:
        points, weights = _atoms(facts, direction, moved, line.weights)
        if ((low <= points) & (points <= high)).all():
            found = valued(model, Evaluator(model.arrays, {vector.name: points}, weights, model.readings))
            value = float(found.value[0] + sign * found.error[0])
            if value == value and not sign * (value - best[1]) >= -_NUDGE * abs(value):
                best = Distribution({vector.name: points}, weights, model.arrays), value  # type: ignore[assignment]
    return best


def _nudged(places: np.ndarray) -> Iterator[np.ndarray]:
    for stretch, shift in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        yield places * (1 + stretch * _NUDGE) + shift * _NUDGE


def _atoms(
    facts: Facts, direction: np.ndarray, places: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Under a fixed covariance, the heaviest atom becomes the corners of a simplex at right angles to the form."""
    rank, image = facts.root.shape[1], direction @ facts.root
    axes = _reflection(image / np.linalg.norm(image) if image.any() else np.eye(rank)[0])
    points = facts.centre + np.outer(places, facts.root @ axes[0])
    if not facts.is_fixed:
        return points, weights
    atom = int(weights.argmax())
    corners = _cosines(rank).T @ axes[1:] @ facts.root.T * math.sqrt(rank / weights[atom])
    split = np.vstack([np.delete(points, atom, axis=0), points[atom] + corners])
    return split, np.r_[np.delete(weights, atom), np.full(rank, weights[atom] / rank)]


def _cosines(size: int) -> np.ndarray:
    """Orthonormal rows at right angles to a constant one. No entry stands out, so the corners stay near."""
    return np.cos(np.pi * np.outer(np.arange(1, size), np.arange(size) + 0.5) / size) * math.sqrt(2 / size)


def _reflection(unit: np.ndarray) -> np.ndarray:
    """An orthogonal matrix whose first row is this unit vector."""
    side = math.copysign(1, unit[0])
    normal = unit + side * np.eye(1, len(unit))[0]
    return side * (2 * np.outer(normal, normal) / (normal @ normal) - np.eye(len(unit)))


def _prices(facts: Facts, direction: np.ndarray, slopes: np.ndarray, is_slope: bool = True) -> list[Any]:
    """By the chain rule, from those of the form's mean and second moment. They are also the multipliers."""
    second, deviation = facts.second, float(np.linalg.norm(direction @ facts.root))
    unit = direction / deviation if deviation else 0 * direction
    matrix = slopes[1] * np.outer(unit, unit)
    mean = slopes[0] / facts.ratio if facts.radius is not None else slopes[0] * unit - 2 * matrix @ facts.offset
    matrix = matrix / (-second.factor if second.relation == "psd" else second.factor)
    is_unknown = facts.root.shape[1] < len(unit) or not deviation
    if is_slope and is_unknown:
        mean, matrix = mean * math.nan, matrix * math.nan
    numbers, prices = iter(np.atleast_1d(mean)[facts.places] / facts.factors), {second.entry: matrix}
    for first in facts.first:
        prices[first.entry] = (
            np.fromiter(numbers, float, *first.term.shape) if first.term.shape else float(next(numbers))
        )
    return [prices[entry] for entry in sorted(prices)]


def _is_refuted(
    model: Model,
    facts: Facts,
    direction: np.ndarray,
    worst: Result,
    safe: float,
    law: Distribution | None,
    options: Options,
    engine: Engine,
) -> bool:
    """The second check on the whole model. For a VaR, it is that of the probability at its value."""
    risks = [node for node in walk([model.objective]) if node.op in ("CVaR", "VaR")]
    if len(risks) != len(worst._thresholds):
        assert law is not None
        tail = P[risks[0].args[0] >= law.expectation(risks[0])]
        return _solve(model.with_objective("maximize", tail), facts, options, engine) is None
    sign, vector = -1 if model.upward else 1, model.randoms[0]
    prices = _prices(facts, direction, np.array(worst.shadow_prices, dtype=float), is_slope=False)
    factors = [sign * p if c.op == "psd" else -sign * np.asarray(p)[None] for c, p in zip(model.given, prices)]
    levels: dict[int, np.ndarray] = {id(node): np.array([t]) for node, t in zip(risks, worst._thresholds)}
    if facts.second.term.op == "Cov":
        inner = facts.second.term.args[0]
        levels[id(inner)] = Evaluator(model.arrays, {vector.name: facts.centre[None]})(inner)
    scales, typical = (
        np.linalg.norm(facts.root, axis=1) + ~facts.root.any(axis=1),
        float(np.abs(worst.shadow_prices).sum()),
    )
    is_hedged = bool(np.linalg.norm(direction @ facts.root) <= _HEDGED * np.abs(direction) @ scales)
    claim = Claim(
        model,
        model.arrays,
        safe,
        factors,
        levels,
        typical,
        is_hedged,
        [vector],
        facts.centre,
        scales,
        None if law is None else law.points,
    )
    return bool(refutation(claim))


METHOD: Method = Method("projection", 1, lambda task, options: False, lambda job: None, reduce=_reduce)
