"""Whether a polynomial is a sum of squares, or SOS-convex; and whether a function is nonnegative."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from sharpbound.algebra.forms import Form, Key, Term
from sharpbound.errors import LimitError, ModelError
from sharpbound.lowering.scalars import Scalars
from sharpbound.model.expression import DECISION, LAW, Expr, Node, as_expression, describe, quoted, walk
from sharpbound.model.functions import E
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Parameter, RandomVariable, Symbol, Variable
from sharpbound.solving.problem import Conditions, Problem
from sharpbound.squares.decision import Decided, decide
from sharpbound.squares.denominators import as_quotient
from sharpbound.squares.evidence import Evidence, entries_of, has_rounded_roots, named_point, written
from sharpbound.squares.exact import Poly, Rational, fraction, from_form, log2, rational, ring, terms
from sharpbound.squares.frames import Frame, centred_frame
from sharpbound.squares.gram_space import DIGITS, Squares
from sharpbound.squares.nonnegativity import on_support
from sharpbound.task.task import source_of

_ROOT_MARGIN = 1e-25  # a root is right to 38 digits, so a sign needs this much room


def is_sos(p: Any) -> Evidence:
    """Whether a polynomial is a sum of squares of polynomials.

    Parameters
    ----------
    p
        A polynomial in random variables. Their ranges play no part.

    Returns
    -------
    Evidence
        True with `squares`; or false with a `point` where p is negative, or `moments` that separate it.

    Examples
    --------
    >>> import sharpbound as sb
    >>> x, y = sb.RandomVariable("x"), sb.RandomVariable("y")
    >>> bool(sb.is_sos(2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4))
    True
    >>> bool(sb.is_sos(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1))
    False
    """
    return _as_squares(*_read(p))


def _as_squares(node: Expr, variables: list[Variable], form: Form) -> Evidence:
    context = ring(len(entries_of(variables)))
    polynomial, squares = from_form(form, context), _evident_squares(form, context)
    found = decide(polynomial) if squares is None else Decided(squares)
    return _evidence(found, polynomial, variables, node, "The polynomial")


def is_sos_convex(p: Any) -> Evidence:
    """Whether a polynomial is SOS-convex: whether d' H(x) d is a sum of squares in x and d, for its Hessian H.

    Parameters
    ----------
    p
        A polynomial, as for `is_sos`.

    Returns
    -------
    Evidence
        As from `is_sos`, for d' H(x) d. The direction of a variable `x` is named `dx`.

    Examples
    --------
    >>> import sharpbound as sb
    >>> x, y = sb.RandomVariable("x"), sb.RandomVariable("y")
    >>> bool(sb.is_sos_convex(x**4 + x**2 * y**2 + y**4)), bool(sb.is_sos_convex(x**2 * y**2))
    (True, False)
    """
    node, variables, form = _read(p)
    count, names, directions = len(entries_of(variables)), {variable.name for variable in variables}, []
    for variable in variables:
        name = f"d{variable.name}"
        while name in names:
            name += "_"
        names.add(name)
        directions.append(RandomVariable(name, size=variable.shape[0] if variable.shape else None))
    context = ring(2 * count)

    def along(polynomial: Poly) -> Poly:
        return sum((context.gen(count + k) * polynomial.derivative(k) for k in range(count)), context.constant(0))

    bend, squares = along(along(from_form(form, context))), []
    for term in form.nonlinear:
        base, exponent = _as_power(term)
        if form.terms[term] < 0 or exponent % 2 or not base.is_affine:
            found = decide(bend, count)
            break
        line = from_form(base, context)
        squares.append(
            (rational(form.terms[term]) * exponent * (exponent - 1), along(line) * line ** (exponent // 2 - 1))
        )
    else:
        found = Decided(squares)
    return _evidence(found, bend, [*variables, *directions], node, "The Hessian form")


def is_nonnegative(f: Any, support: Conditions = None) -> Evidence:
    """Whether a function is at least 0 wherever its random variables meet their ranges and `support`.

    Parameters
    ----------
    f
        A piecewise polynomial. A piecewise SOS-convex one gets `multipliers`.
    support
        Conditions as in a `Problem`, such as `x**2 + y**2 <= 1` or `sb.psd(...)`.

    Returns
    -------
    Evidence
        True with `lower`, and `multipliers` or `squares`; or false with a `point` where f is negative.

    Examples
    --------
    >>> import sharpbound as sb
    >>> x, y = sb.RandomVariable("x"), sb.RandomVariable("y")
    >>> bool(sb.is_nonnegative(sb.minimum(5 - 3 * x - 4 * y, x**4 + 1), support=x**2 + y**2 <= 1))
    True
    >>> sb.is_nonnegative(abs(x - 2) - 0.5).point
    {'x': 2.0}
    """
    node = as_expression(f)
    _refuse_decisions(node)
    if node.shape or node.uses & LAW:
        kind = describe(node.shape) if node.shape else "an expectation"
        raise ModelError(f"{quoted(node)} is {kind}; is_nonnegative needs one function of random variables")
    is_confined = support is not None and not (isinstance(support, list | tuple) and not support)
    known = _sign_everywhere(node, is_confined)
    try:
        return on_support(Problem(minimize=E[node], support=support)._model, known)
    except ModelError as error:  # the solver takes less than `is_sos` does, but a support must still be valid
        if known is None or (is_confined and not isinstance(error, LimitError)):
            raise
        return known


def _sign_everywhere(node: Expr, is_confined: bool) -> Evidence | None:
    """That a polynomial is negative nowhere, or is so within its variables' ranges; or None."""
    try:
        _, variables, form = _read(node)
        found = _as_squares(node, variables, form)
        if found.point is not None:
            inside = not is_confined and all(_is_in_range(v, found.point[v.name]) for v in variables)
            return replace(found, lower=-math.inf) if inside else None
        if not found.holds:
            found = _as_quotient(node, variables, form)
    except ModelError:  # no polynomial, or too large
        return None
    return replace(found, lower=0.0 if found.exact else -math.inf) if found.holds else None


def _is_in_range(variable: Variable, value: Any) -> bool:
    """Strictly, so that the rounding of an end cannot decide."""
    low, high = variable.lower, variable.upper
    return low.op == high.op == "const" and bool(np.all((low.data.array < value) & (value < high.data.array)))


def _as_quotient(node: Expr, variables: list[Variable], form: Form) -> Evidence:
    entries = entries_of(variables)
    polynomial = from_form(form, ring(len(entries)))
    if (found := as_quotient(polynomial)) is None:
        return Evidence(None, "No denominator was found.")
    base = written({m: fraction(value) for m, value in terms(found.base).items()}, entries)
    evidence = _evidence(Decided(found.squares), polynomial, variables, node, "The polynomial times `denominator`")
    return replace(evidence, denominator=base**found.power if found.power > 1 else base)


def _refuse_decisions(node: Expr) -> None:
    if node.uses & DECISION:
        name = next(leaf.name for leaf in walk([node]) if isinstance(leaf, Symbol) and leaf.uses & DECISION)
        raise ModelError(
            f"{quoted(node)} depends on the decision {name}, but this needs one function of random variables. "
            f"Make {name} a RandomVariable to ask about all its values, or a Parameter to ask about one."
        )


def _read(p: Any) -> tuple[Expr, list[Variable], Form]:
    """The polynomial in exact numbers, with its variables numbered in reading order."""
    node = as_expression(p)
    _refuse_decisions(node)
    if node.shape or node.uses & LAW:
        raise ModelError(
            f"{quoted(node)} is {describe(node.shape) if node.shape else 'an expectation'}, not a polynomial"
        )
    leaves = [leaf for leaf in walk([node]) if isinstance(leaf, Symbol)]
    if len(symbols := {leaf.name: leaf for leaf in leaves}) < len(leaves):
        raise ModelError(f"two different variables or parameters of {quoted(node)} have one name")
    values = {name: symbol.data for name, symbol in symbols.items() if isinstance(symbol, Parameter)}
    variables = [symbol for symbol in symbols.values() if isinstance(symbol, Variable)]
    numbering = {variable.name: len(entries_of(variables[:k])) for k, variable in enumerate(variables)}
    scalars = Scalars(Model("minimize", node, (), (), (), symbols, values), numbering, _no_law)
    scalars.exact = True
    (form,) = scalars.forms(node)
    if not form.is_polynomial:
        culprit = source_of(form.only(lambda key: type(key) is Term and not key.is_polynomial))
        raise ModelError(f"{culprit} is not a polynomial; sb.is_nonnegative takes piecewise functions")
    return node, variables, form


def _no_law(node: Node) -> NoReturn:
    raise ModelError(f"{quoted(node)} is not a polynomial")


def _as_power(key: Key) -> tuple[Form, int]:
    """A base and an exponent, which is 1 where the term is no power."""
    if type(key) is Term and key.kind == "power":
        return key.args[0], key.data
    if type(key) is Term and key.kind == "monomial" and len(key.data) == 1:
        return Form({key.data[0][0]: 1}), key.degree
    return Form({key: 1}), 1


def _evident_squares(form: Form, context: Any) -> Squares | None:
    """The squares of a form that is written as a positive combination of even powers."""
    squares = [(rational(form.constant), context.constant(1))] if form.constant else []
    for key, value in form.terms.items():
        base, exponent = _as_power(key)
        if exponent % 2:
            return None
        squares.append((rational(value), from_form(base, context) ** (exponent // 2)))
    return squares if all(weight > 0 for weight, _ in squares) else None


def _evidence(found: Decided, polynomial: Poly, variables: list[Variable], node: Node, subject: str) -> Evidence:
    entries, rounded = entries_of(variables), has_rounded_roots([node])
    exact, names = found.exact and not rounded, tuple(map(repr, entries))
    margin = rational(_ROOT_MARGIN if rounded else 0)

    def is_clear(parts: Sequence[Rational]) -> bool:
        return sum(parts) < -margin * sum(map(abs, parts))

    def is_negative(point: Sequence[Any]) -> bool:
        at = [*map(rational, point)]
        return is_clear([a * math.prod(x**e for x, e in zip(at, m)) for m, a in terms(polynomial).items()])

    if found.squares is not None:
        words = f"is a sum of {len(found.squares)} square{'s' * (len(found.squares) != 1)}"
        words += "" if found.exact else f", to {DIGITS} digits: it lies on the boundary, and no exact ones were found"
        return Evidence(
            True, f"{subject} {words}.", exact, _written_squares(found.squares, polynomial, entries), variables=names
        )
    if found.point is not None and is_negative(found.point):
        point = named_point(variables, [*map(fraction, found.point)], is_negative)
        return Evidence(False, f"{subject} is negative at `point`.", exact, point=point, variables=names)
    if found.functional is not None:
        basis, moments = found.functional
        if is_clear([value * moments[m] for m, value in terms(polynomial).items()]):
            words = f"{subject} is not a sum of squares: `moments` are negative on it, and positive on every square."
            listed = {m: fraction(value) for m, value in moments.items()}
            return Evidence(False, words, exact, moments=listed, basis=tuple(basis), variables=names)
    words = "is too near the boundary of the sums of squares to decide. Rounded coefficients often cause this"
    return Evidence(None, f"{subject} {words}: write it in the powers that it came from.", variables=names)


def _written_squares(squares: Squares, polynomial: Poly, entries: list[Expr]) -> tuple[Expr, ...]:
    """A variable that lies far from its origin is written as an offset, or floats would lose the digits."""
    count = polynomial.context().nvars()
    centre = [rational(0)] * count
    if any(part.total_degree() > 1 for _, part in squares):
        own = zip(*centred_frame(polynomial, count))
        centre = [rational(Fraction(f"{float(c):.12g}")) if abs(c) > 4 * scale else rational(0) for c, scale in own]
    offsets = [x - fraction(c) if c > 0 else x + fraction(-c) if c else x for x, c in zip(entries, centre)]
    found = []
    for weight, part in squares:
        outside = rational(2) ** round(log2(weight) / 2)
        root = outside * rational(math.sqrt(weight / outside**2))
        listed = terms(root * Frame(centre, [rational(1)] * count).inward(part))
        if any(log2(value) > 1000 for value in listed.values()):
            raise LimitError("a coefficient of the squares is too large for floating point")
        found.append(written({m: float(value) for m, value in listed.items()}, offsets))
    return tuple(found)
