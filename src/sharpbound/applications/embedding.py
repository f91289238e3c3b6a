"""A worst case as a CVXPY expression.

For decisions x, the worst case is the least of (c + S x)'y over the moments y with b - A y in K. By duality it
is the greatest -b'z over the z in K with A'z + c + S x = 0, and those equations are linear in x and z together.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from sharpbound.conic.cvxpy_adapter import import_cvxpy, membership
from sharpbound.conic.program import ONE, Linear
from sharpbound.errors import ModelError, located, shorten, suggestion
from sharpbound.model.expression import describe
from sharpbound.model.functions import E
from sharpbound.model.numbers import Numbers
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Symbol
from sharpbound.programs.decisions import choice_program
from sharpbound.solving.problem import Problem
from sharpbound.solving.whole_program import whole_program
from sharpbound.task.options import Options


def to_cvxpy(
    problem: Problem,
    decisions: Mapping[Any, Any] | None = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    max_order: int | None = None,
) -> tuple[Any, list[Any]]:
    """The worst case of a problem's objective as a CVXPY expression, to use in a larger model.

    Parameters
    ----------
    problem
        Its ranges and `subject_to` are carried over.
    decisions
        For each decision, or its name, your own CVXPY variable or affine expression of the same shape.
        A decision that is left out gets a variable of its own.
    parameters
        Values that override the parameters' own.
    max_order
        Accept the moment hierarchy at this order, where no exact program is known. The expression is then
        on the safe side of the worst case, and may not reach it.

    Returns
    -------
    expression, constraints
        Under the constraints, the expression is at least the worst cost of `minimax` and `maximize`, and can
        come down to it: minimise it, or limit it from above. For `maximin` and `minimize` it is the reverse.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import sharpbound as sb
    >>> demand, order = sb.RandomVariable("demand", 0), sb.Decision("order", 0)
    >>> facts = [sb.E[demand] == 100, sb.Var[demand] <= 900]
    >>> x = cp.Variable()
    >>> shortage, constraints = sb.to_cvxpy(
    ...     sb.Problem(minimax=sb.E[sb.maximum(demand - order, 0)], given=facts), {order: x}
    ... )
    >>> round(float(cp.Problem(cp.Minimize(x), [shortage <= 5, *constraints]).solve(solver="CLARABEL")), 2)
    140.0
    """
    cvxpy = import_cvxpy()
    if not isinstance(problem, Problem):
        raise ModelError(f"to_cvxpy needs a Problem, not `{shorten(repr(problem), 40)}`")
    model = problem._model.with_parameters(parameters)
    own = _own_expressions(model, decisions)
    prepared, plan = whole_program(model, Options(max_order=max_order))
    if not plan.exact and max_order is None:
        raise ModelError(
            "no exact conic program is known for this model. To accept a bound from the moment hierarchy, "
            f"which is safe but may not be sharp, pass max_order={plan.order} or more."
        )
    _check_some_distribution_fits(model)
    formulation = plan.formulate(choose=False)
    program = formulation.program
    z = cvxpy.Variable(len(program.b))
    constraints = [constraint for _, constraint in membership(program, z, dual=True)]
    value, cost = -program.b @ z, program.c
    if prepared.task.choices:
        builder, choice, constant = choice_program(prepared.task)
        inner, numbers = builder.finish(), list(prepared.task.choices)
        u = cvxpy.Variable(len(inner.c) + 1)  # its last entry is the column ONE
        x = _matrix([choice.first[number] for number in numbers], u.size) @ u
        constraints.append(u[-1] == 1)
        if len(inner.b):
            slack = sparse.hstack([-inner.A, inner.b[:, None]], format="csc") @ u
            constraints += [constraint for _, constraint in membership(inner, slack, dual=False)]
        value = value - np.r_[inner.c, constant] @ u
        cost = cost + _matrix([formulation.slopes.get(number, {}) for number in numbers], len(cost)).T @ x
        for name, expression in own.items():
            start = numbers.index(prepared.lowered.numbering[name])
            units = [prepared.scaled.units[number] for number in numbers[start : start + expression.size]]
            centres, scales = np.array([(float(unit.centre), unit.scale) for unit in units]).T
            scaled = cvxpy.multiply(cvxpy.vec(expression, order="C") - centres, 1 / scales)
            constraints.append(scaled == x[start : start + expression.size])
    constraints.append(program.A.T @ z + cost == 0)
    return prepared.sign * (prepared.scaled.offset + prepared.size * value), constraints


def _matrix(lines: list[Linear], width: int) -> Any:
    entries = [(row, width - 1 if k == ONE else k, a) for row, line in enumerate(lines) for k, a in line.items()]
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=(len(lines), width))


def _own_expressions(model: Model, decisions: Mapping[Any, Any] | None) -> dict[str, Any]:
    if decisions is not None and not isinstance(decisions, Mapping):
        raise ModelError("decisions must be a dictionary from decisions, or their names, to CVXPY expressions")
    cvxpy, own = import_cvxpy(), {}
    shapes = {decision.name: decision.shape for decision in model.decisions}
    for key, value in (decisions or {}).items():
        name = key.name if isinstance(key, Symbol) else str(key)
        if name not in shapes:
            raise ModelError(f"{name[:60]!r} is not a decision of the problem.{suggestion(name, shapes)}")
        with located(f"decisions.{name}"):
            expression = value if isinstance(value, cvxpy.Expression) else cvxpy.Constant(Numbers(value).array)
            if expression.shape != shapes[name] and not expression.size == math.prod(shapes[name]) == 1:
                raise ModelError(f"expected {describe(shapes[name])}, not shape {expression.shape}")
            if not expression.is_affine() or expression.is_complex():
                raise ModelError(f"`{shorten(str(expression), 60)}` is not a real affine expression")
        own[name] = expression
    return own


def _check_some_distribution_fits(model: Model) -> None:
    """Over no distributions at all, every limit on the expression would hold."""
    plain = model.with_decisions({decision.name: np.zeros(decision.shape) for decision in model.decisions})
    result = Problem._of(plain.with_objective("minimize", E[0 * model.randoms[0].sum()])).solve()
    if result.status == "infeasible":
        raise ModelError(result.message)
