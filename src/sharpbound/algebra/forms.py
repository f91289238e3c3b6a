"""Scalar expressions in normal form: a constant plus a linear combination of variables and terms.

Variables are numbered. Coefficients are fractions where exactness is affordable, and floats otherwise.
Equal terms compare equal, so they merge in sums.

| `Term.kind` | `args` | `data` |
|---|---|---|
| `monomial` | | ((variable, exponent), ...), of degree 2 or more |
| `power` | base | the exponent |
| `product` | two factors | |
| `max` | two or more | |
| `huber` | argument | eps |
| `norm` | the entries of a vector, for its Euclidean length | |
| `indicator` | the forms that the event compares with 0 | an `Event` |
| `mean` | a form, for its expectation | |
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from sharpbound import clock, limits, tolerances
from sharpbound.errors import LimitError

Number = Any  # int, Fraction or float
Monomial = tuple[tuple[int, int], ...]
Event = tuple[Any, ...]  # (">=" | ">" | "==" | "!=", index of an argument), or ("and" | "or", events...)
_NOTHING: frozenset[int] = frozenset()


class Term:
    """One nonlinear function of forms. `source` is what the user wrote for it, for messages."""

    __slots__ = ("_hash", "args", "data", "degree", "is_polynomial", "kind", "source", "variables")

    def __init__(self, kind: str, args: tuple[Form, ...], data: Any = None, source: Any = None) -> None:
        self.kind, self.args, self.data, self.source = kind, args, data, source
        self._hash = hash((kind, args, data))
        if kind == "monomial":
            self.variables = frozenset(variable for variable, _ in data)
            self.degree: int = sum(exponent for _, exponent in data)
        else:
            self.variables = _NOTHING.union(*[arg.variables for arg in args])
            degrees = [arg.degree for arg in args]
            factor = data if kind == "power" else 2 if kind == "huber" else 1
            self.degree = sum(degrees) if kind == "product" else factor * max(degrees)
        self.is_polynomial: bool = kind in ("monomial", "power", "product") and all(a.is_polynomial for a in args)
        if self.degree > limits.DEGREE:
            raise LimitError(f"degree {self.degree} is past the limit of {limits.DEGREE}")

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and (self.kind, self.data, self.args) == (other.kind, other.data, other.args)

    def __repr__(self) -> str:
        return f"{self.kind}({', '.join(map(repr, self.args))}{'' if self.data is None else f'; {self.data}'})"


Key = Any  # a variable's number, or a Term


class Form:
    """constant + sum of coefficient * key. Never changed once made.

    A scaled form that is compared with 0 keeps as `exact` the user's own form, in fractions, which has the same sign.
    In one variable it also keeps its `signs`: the places where they change, and the sign before, at and after each.
    """

    __slots__ = ("_hash", "_nonlinear", "_variables", "constant", "exact", "signs", "terms")

    def __init__(self, terms: dict[Key, Number] | None = None, constant: Number = 0, exact: Form | None = None) -> None:
        self.terms = terms or {}
        self.constant = constant
        self.exact = exact
        self.signs: Any = None
        self._hash: int | None = None
        self._nonlinear: list[Term] | None = None
        self._variables: frozenset[int] | None = None

    @property
    def nonlinear(self) -> list[Term]:
        if self._nonlinear is None:
            self._nonlinear = [key for key in self.terms if type(key) is Term]
        return self._nonlinear

    @property
    def variables(self) -> frozenset[int]:
        if self._variables is None:
            if self.nonlinear:
                plain = frozenset(key for key in self.terms if type(key) is int)
                self._variables = plain.union(*[term.variables for term in self.nonlinear])
            else:
                self._variables = frozenset(self.terms)
        return self._variables

    @property
    def is_affine(self) -> bool:
        return not self.nonlinear

    @property
    def is_polynomial(self) -> bool:
        return all(term.is_polynomial for term in self.nonlinear)

    @property
    def degree(self) -> int:
        return max([term.degree for term in self.nonlinear]) if self.nonlinear else int(bool(self.terms))

    @property
    def magnitude(self) -> Number:
        """The largest coefficient, without the constant."""
        return max(map(abs, self.terms.values()), default=0)

    def only(self, keep: Callable[[Key], Any], constant: Number = 0) -> Form:
        return Form({key: value for key, value in self.terms.items() if keep(key)}, constant)

    def without(self, dropped: Key, constant: Number) -> Form:
        return self.only(lambda key: key != dropped, constant)

    def __hash__(self) -> int:
        if self._hash is None:
            try:
                self._hash = hash((frozenset([(k, float(v)) for k, v in self.terms.items()]), float(self.constant)))
            except OverflowError:
                self._hash = hash(frozenset(self.terms))
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Form) and (self.constant, self.terms, self.signs) == (
            other.constant,
            other.terms,
            other.signs,
        )

    def __add__(self, other: Form | Number) -> Form:
        if type(other) is not Form:
            return Form(self.terms, unless_rounding(self.constant + other, (other,))) if other else self
        return combine(((1, self), (1, other)))

    __radd__ = __add__

    def __sub__(self, other: Form | Number) -> Form:
        return combine(((1, self), (-1, other))) if type(other) is Form else self + -other

    def __rsub__(self, other: Number) -> Form:
        return -self + other

    def __neg__(self) -> Form:
        negative = Form({key: -value for key, value in self.terms.items()}, -self.constant, self.exact and -self.exact)
        negative.signs = self.signs and (self.signs[0], tuple(-sign for sign in self.signs[1]))
        return negative

    def __mul__(self, other: Form | Number) -> Form:
        if type(other) is Form:
            return product(self, other)
        if other == 1 or not other:
            return self if other else ZERO
        return Form({key: value * other for key, value in self.terms.items()}, self.constant and self.constant * other)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        words = [f"{float(value):g}*{f'x{key}' if type(key) is int else key}" for key, value in self.terms.items()]
        return " + ".join([*words, f"{float(self.constant):g}"])


ZERO = Form()


def single(key: Key) -> Form:
    return Form({key: 1})


def variables_of(key: Key) -> frozenset[int]:
    return key.variables if type(key) is Term else frozenset((key,))


def unless_rounding(total: Number, parts: Sequence[Number]) -> Number:
    """The sum of the parts, or 0 if that is only the error of floats or roots that cancel."""
    if type(total) is float:
        return 0.0 if abs(total) <= tolerances.ROUNDING * sum(map(abs, parts)) < math.inf else total
    if type(total) is Fraction and total.denominator.bit_length() > tolerances.ROOT_NOISE_BITS:
        return 0 if abs(total) * 2**tolerances.ROOT_NOISE_BITS <= max(map(abs, parts)) else total
    return total


def combine(parts: Iterable[tuple[Number, Form]], constant: Number = 0) -> Form:
    """constant + sum of factor * form. What is left of a cancellation must not pass for a slope or a sign."""
    clock.check()
    terms: dict[Key, Number] = {}
    constants = [constant] if constant else []
    for factor, form in parts:
        plain = factor == 1
        if form.constant:
            constants.append(form.constant if plain else factor * form.constant)
        for key, value in form.terms.items():
            if not plain:
                value = factor if type(value) is int and value == 1 else factor * value
            terms[key] = unless_rounding(terms[key] + value, (value,)) if key in terms else value
    if constants:
        constant = constants[0] if len(constants) == 1 else unless_rounding(sum(constants[1:], constants[0]), constants)
    return Form(terms if all(terms.values()) else {key: value for key, value in terms.items() if value}, constant)


def monomial(exponents: Monomial, source: Any = None) -> Key:
    """The key of a monomial of degree 1 or more."""
    if len(exponents) == 1 and exponents[0][1] == 1:
        return exponents[0][0]
    return Term("monomial", (), exponents, source)


def power(base: Form, exponent: int, source: Any = None) -> Form:
    if exponent <= 1 or not base.terms:
        return base if exponent == 1 else Form(None, base.constant**exponent)
    return single(Term("power", (base,), exponent, source))


def product(left: Form, right: Form, source: Any = None) -> Form:
    if not left.terms or not right.terms:
        return left * right.constant if left.terms else right * left.constant
    if left == right:
        return power(left, 2, source)
    return single(Term("product", (left, right) if _rank(left) <= _rank(right) else (right, left), None, source))


def _rank(form: Form) -> tuple[int, int]:
    """Orders the factors of a product, so that a b and b a are usually one term."""
    return form.degree, min(form.variables)


def maximum(forms: Iterable[Form], source: Any = None) -> Form:
    varying: dict[Form, None] = {}
    constants = []
    for form in forms:
        inner = form.nonlinear[0] if len(form.terms) == 1 and form.nonlinear else None
        if inner is not None and inner.kind == "max" and form.terms[inner] > 0:
            args: Sequence[Form] = [arg * form.terms[inner] + form.constant for arg in inner.args]
        else:
            args = (form,)
        for arg in args:
            if arg.terms:
                varying[arg] = None
            else:
                constants.append(arg.constant)
    kept = (*varying, Form(None, max(constants))) if constants else tuple(varying)
    return kept[0] if len(kept) == 1 else single(Term("max", kept, None, source))


def minimum(forms: Iterable[Form], source: Any = None) -> Form:
    return -maximum([-form for form in forms], source)


def huber(argument: Form, eps: Number, source: Any = None) -> Form:
    if argument.terms and eps:
        return single(Term("huber", (argument,), eps, source))
    size = abs(argument.constant)
    return Form(None, (min(size, eps) * (2 * size - min(size, eps))) / 2)


def norm(entries: Sequence[Form], source: Any = None) -> Form:
    if len(entries) == 1:
        return maximum((entries[0], -entries[0]), source)
    if any(entry.terms for entry in entries):
        return single(Term("norm", tuple(entries), None, source))
    return Form(None, sum(entry.constant**2 for entry in entries) ** 0.5)


def holds(relation: str, value: Any) -> Any:
    """Whether `value relation 0`."""
    return value >= 0 if relation == ">=" else value > 0 if relation == ">" else (value == 0) == (relation == "==")


def indicator(event: Event, args: Sequence[Form], source: Any = None) -> Form:
    """1 on the event and 0 off it. Comparisons of constants are decided here."""
    kept: dict[Form, int] = {}

    def simplified(part: Event) -> Event | bool:
        if part[0] not in ("and", "or"):
            form = args[part[1]]
            return (part[0], kept.setdefault(form, len(kept))) if form.terms else bool(holds(part[0], form.constant))
        decisive = part[0] == "or"
        members = [simplified(member) for member in part[1:]]
        if any(member is decisive for member in members):
            return decisive
        members = [member for member in members if not isinstance(member, bool)]
        return not decisive if not members else members[0] if len(members) == 1 else (part[0], *members)

    reduced = simplified(event)
    if isinstance(reduced, bool):
        return Form(None, int(reduced))
    return single(Term("indicator", tuple(kept), reduced, source))


def rebuilt(term: Term, args: Sequence[Form]) -> Form:
    """The same function of other arguments."""
    if term.kind == "power":
        return power(args[0], term.data, term.source)
    if term.kind == "product":
        return product(args[0], args[1], term.source)
    if term.kind == "huber":
        return huber(args[0], term.data, term.source)
    if term.kind == "indicator":
        return indicator(term.data, args, term.source)
    return maximum(args, term.source) if term.kind == "max" else norm(args, term.source)


class Substitution:
    """Replaces variables and terms by forms, wherever they occur."""

    def __init__(self, replacements: Mapping[Key, Form]) -> None:
        self._known = dict(replacements)
        self._touched = _NOTHING.union(*map(variables_of, replacements))

    def __call__(self, form: Form) -> Form:
        if self._touched.isdisjoint(form.variables):
            return form
        images = [(value, self._key(key)) for key, value in form.terms.items()]
        if form.exact is not None and all(image == single(key) for key, (_, image) in zip(form.terms, images)):
            return form
        return combine(images, form.constant)

    def _key(self, key: Key) -> Form:
        if key not in self._known:
            if type(key) is int or self._touched.isdisjoint(key.variables):
                found = single(key)
            elif key.kind == "monomial":
                found = Form(None, 1)
                for variable, exponent in key.data:
                    found = product(found, power(self._key(variable), exponent, key.source), key.source)
            else:
                found = rebuilt(key, [self(arg) for arg in key.args])
            self._known[key] = found
        return self._known[key]


def subterms(forms: Iterable[Form], seen: set[Term] | None = None) -> Iterator[Term]:
    """Every term within the forms, once each, inner ones first."""
    seen = set() if seen is None else seen
    for form in forms:
        for term in form.nonlinear:
            if term not in seen:
                seen.add(term)
                yield from subterms(term.args, seen)
                yield term
