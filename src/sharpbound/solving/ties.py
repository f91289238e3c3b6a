"""A level of VaR that the conditions meet exactly, which floats can neither show nor rule out."""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.forms import ZERO, combine
from sharpbound.evidence.second_check.claim import Claim
from sharpbound.evidence.second_check.mixtures import best_mixture
from sharpbound.lowering.lowering import lower
from sharpbound.model.distribution import Distribution
from sharpbound.model.evaluation import ExactEvaluator
from sharpbound.model.expression import Condition, as_expression
from sharpbound.model.functions import P, all_of, any_of
from sharpbound.model.specification import Model
from sharpbound.scaling.preparation import prepare
from sharpbound.scaling.scaling import scale
from sharpbound.scaling.units import choose_units
from sharpbound.solving.bounds import bound
from sharpbound.task.options import Options
from sharpbound.task.task import Constraint, Target

_DENOMINATORS = (10, 10**3, 10**6)  # of a multiplier
_ATOMS = 200  # up to which weights are found in fractions


def is_at_most(model: Model, event: Condition, limit: Fraction, options: Options) -> bool:
    """Whether the event's probability never passes the limit, which it may reach.

    Where it does reach it, the multipliers are simple fractions. With those the Lagrangian is exact, and it is enough
    that no outcome at all makes it negative: a question about events, which exact decimals decide.
    """
    prepared = prepare(_without_an_empty_ball(model).with_objective("maximize", P[event]))
    found, task = bound(prepared.task, options, prepared.target(tolerances.BEATEN)), prepared.lowered.task
    if found.multipliers is None or found.verdict or task.matrices or task.samples or not prepared.lowered.exact:
        return False
    floats = prepared.scaled.unscaled_multipliers(found.multipliers) * prepared.size
    simple = (tuple(Fraction(value).limit_denominator(size) for value in floats.tolist()) for size in _DENOMINATORS)
    for multipliers in dict.fromkeys(simple):
        terms = [(max(a, 0) if row.kind == "<=" else a, row.form) for a, row in zip(multipliers, task.rows)]
        lagrangian = combine([(1, task.objective), *(term for term in terms if term[0])], limit)
        support = (*task.support, Constraint(">", (-lagrangian,), "level"))
        beyond = scale(replace(task, objective=ZERO, rows=(), support=support), choose_units(task, {}), True).task
        if bound(beyond, options, Target(1.0)).verdict == "infeasible":
            return True
    return False


def _without_an_empty_ball(model: Model) -> Model:
    """A Wasserstein radius of 0 around a few rows, written as the probability of each."""
    exact = ExactEvaluator(model.arrays, readings=model.readings)
    for condition in model.given:
        distance, *others = sorted(condition.args, key=lambda side: side.op != "wasserstein")
        if distance.op == "wasserstein" and exact(others[0]) == 0 and distance.args[1].shape[0] <= _ATOMS:
            moved, rows = as_expression(distance.args[0]), exact(distance.args[1])[0]
            counts = Counter(map(tuple, rows.reshape(len(rows), -1).tolist()))
            events = [all_of(moved == list(row)) for row in counts]
            shares = [P[event] == Fraction(count, len(rows)) for event, count in zip(events, counts.values())]
            given = (*(other for other in model.given if other is not condition), *shares)
            return replace(model, given=given, support=(*model.support, any_of(events)))
    return model


def meeting_exactly(model: Model, law: Distribution, condition: Condition) -> Distribution | None:
    """The distribution's atoms with weights that meet the model's conditions and one more, in fractions."""
    if model.auxiliaries or len(law.weights) > _ATOMS:
        return None
    model = _without_an_empty_ball(model)
    plain = replace(model.with_objective("minimize", P[condition.args[0].args[0]]), given=(*model.given, condition))
    claim = Claim(
        plain, model.arrays, math.inf, (), lower(plain).levels, variables=model.randoms, readings=law._readings
    )
    if (found := best_mixture(claim, law.points)) is None:
        return None
    used = np.flatnonzero(found.weights)
    points = {name: values[used] for name, values in law.points.items()}
    return replace(law, points=points, weights=found.weights[used].astype(float))
