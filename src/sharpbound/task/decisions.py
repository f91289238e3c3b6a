"""How an objective depends on the decisions: affinely in each piece, with a convex cost outside."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import ZERO, Form, Key, Term, combine, monomial, product, single, subterms, variables_of
from sharpbound.errors import ModelError
from sharpbound.task.convexity import summands
from sharpbound.task.task import Task, source_of

_ADVICE = "Make the decision a parameter, and find the best value with a sweep (`sharpbound sweep`, `Problem.sweep`)."


def _multiplied_out(form: Form, decisions: Collection[int]) -> Form:
    """The form with its polynomial terms that mix decisions and random variables written as monomials."""
    mixed = {
        term
        for term in form.nonlinear
        if term.is_polynomial and len({variable in decisions for variable in term.variables}) == 2
    }
    if not mixed:
        return form
    expanded = [
        (form.terms[t], polynomials.to_form(polynomials.expand_key(t), t.source)) for t in form.nonlinear if t in mixed
    ]
    return combine([(1, form.only(lambda key: key not in mixed, form.constant)), *expanded])


def with_cost(task: Task) -> Task:
    """The task with the terms that hold only decisions moved into its cost, and all convexity checked."""
    objective = _multiplied_out(task.objective, task.choices)
    for term in subterms([objective]):
        if term.kind == "indicator" and not term.variables.isdisjoint(task.choices):
            raise not_convex(term)

    def is_certain(key: Key) -> bool:
        return all(variable in task.choices for variable in variables_of(key))

    cost = -objective.only(is_certain)
    if summands(cost) is None:
        raise ModelError(
            f"{source_of(cost)} is not convex in the decisions, as a cost must be (a profit, concave). {_ADVICE}"
        )
    for constraint in task.subject_to:
        affine = all(form.is_affine for form in constraint.forms)
        if not affine and (constraint.relation != ">=" or summands(-constraint.forms[0]) is None):
            raise ModelError(f"{constraint.place}: {source_of(constraint.forms[0])} makes it not convex. {_ADVICE}")
    return replace(task, objective=objective.only(lambda key: not is_certain(key), objective.constant), cost=cost)


def affine_parts(piece: Form, decisions: Collection[int]) -> tuple[Form, dict[int, Form]]:
    """`base` and `slopes` with piece = base + sum of decision * slopes[decision]."""
    if not decisions or not any(variable in decisions for variable in piece.variables):
        return piece, {}
    piece = _multiplied_out(piece, decisions)
    base, slopes = {}, defaultdict(list)
    for key, value in piece.terms.items():
        if any(variable in decisions for variable in variables_of(key)):
            for decision, slope in _slopes(key, decisions).items():
                slopes[decision].append((value, slope))
        else:
            base[key] = value
    return Form(base, piece.constant), {decision: combine(parts) for decision, parts in slopes.items()}


def _slopes(key: Key, decisions: Collection[int]) -> dict[int, Form]:
    if type(key) is int:
        return {key: Form(None, 1.0)}
    if key.kind == "monomial":
        chosen = [pair for pair in key.data if pair[0] in decisions]
        if len(chosen) == 1 and chosen[0][1] == 1:
            return {chosen[0][0]: single(monomial(tuple(pair for pair in key.data if pair not in chosen), key.source))}
    if key.kind == "product":
        for factor, other in (key.args, key.args[::-1]):
            if not any(variable in decisions for variable in other.variables):
                base, slopes = affine_parts(factor, decisions)
                if base == ZERO:
                    return {decision: product(slope, other, key.source) for decision, slope in slopes.items()}
    raise not_convex(key)


def not_convex(term: Term) -> ModelError:
    return ModelError(
        f"the worst case of {source_of(term)} is not known to be convex in the decisions: inside an expectation, "
        f"a cost must be a maximum (a profit, a minimum) of pieces that are each affine in them. {_ADVICE}"
    )
