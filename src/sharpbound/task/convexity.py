"""Proofs that forms are convex, with every polynomial in them SOS-convex.

Cheap proofs come first: composition rules, a quadratic's eigenvalues, a second derivative, a canonical
Gram matrix. Only then is a semidefinite program solved, once for each distinct summand.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, Key, Term, combine, power
from sharpbound.algebra.piecewise import differentiate, horner, near_roots
from sharpbound.algebra.polynomials import Polynomial
from sharpbound.conic.program import places_in, side_of
from sharpbound.task.gram import find_gram, hessian_form, pruned
from sharpbound.task.separation import Groups

_CLEARLY = 1e-10  # relative: a second difference this far below 0 is no rounding


@dataclass(frozen=True)
class Summands:
    """A convex form as `simple` plus `dense`.

    Every nonlinear term of `simple` has a positive coefficient and a small cone of its own. Each polynomial
    of `dense` is SOS-convex, and needs a moment matrix over its variables.
    """

    simple: Form
    dense: tuple[Polynomial, ...] = ()


def is_nonnegative(form: Form) -> bool:
    """Whether the form is nonnegative on its face."""
    return _floor(form) >= -tolerances.LAST_BITS * abs(form.constant)


def _floor(form: Form) -> float:
    return form.constant + sum(a * _key_floor(key) if a > 0 else -math.inf for key, a in form.terms.items())


def _key_floor(key: Key) -> float:
    if type(key) is int:
        return -math.inf
    if key.kind == "max":
        constants = {Form(arg.terms): arg.constant for arg in key.args}
        mirrored = [(level + constants[-part]) / 2 for part, level in constants.items() if -part in constants]
        return max([*map(_floor, key.args), *mirrored])
    if key.kind == "monomial":
        even = all(exponent % 2 == 0 for _, exponent in key.data)
    elif key.kind in ("power", "product"):
        even = (key.kind == "power" and key.data % 2 == 0) or all(map(is_nonnegative, key.args))
    else:
        even = True
    return 0 if even else -math.inf


def _is_plain_power(term: Term) -> bool:
    if term.kind == "monomial":
        return len(term.data) == 1 and term.degree % 2 == 0
    return term.kind == "power" and term.data % 2 == 0 and term.args[0].is_affine


def is_evidently_convex(form: Form) -> bool:
    """Whether the form is affine plus positive multiples of even powers of affine forms."""
    return all(form.terms[term] > 0 and _is_plain_power(term) for term in form.nonlinear)


def composes(term: Term) -> bool:
    """Whether the composition rules make the term convex."""
    if _is_plain_power(term):
        return True
    if term.kind == "max":
        return all(summands(arg) is not None for arg in term.args)
    if term.kind in ("power", "huber", "norm"):
        affine = term.kind != "power" and all(arg.is_affine for arg in term.args)
        return affine or (term.kind != "norm" and is_nonnegative(term.args[0]) and summands(term.args[0]) is not None)
    return False


def summands(form: Form) -> Summands | None:
    """The form's convex summands, or None if it was not proved convex."""
    return Summands(form) if is_evidently_convex(form) else _summands(form)


@functools.lru_cache(maxsize=4096)
def _summands(form: Form) -> Summands | None:
    unproved = [term for term in form.nonlinear if not (form.terms[term] > 0 and composes(term))]
    if not unproved:
        return Summands(form)
    if not all(term.is_polynomial for term in unproved):
        return None
    for kinds in (("monomial",), ("monomial", "power")):  # first leave the powers of affine forms as they are
        taken = set(unproved) | {term for term in form.nonlinear if term.is_polynomial and term.kind in kinds}
        if (found := _polynomial_summands(form, taken)) is not None:
            return found
    return None


def _polynomial_summands(form: Form, taken: set[Term]) -> Summands | None:
    expanded = polynomials.to_form(polynomials.expand(form.only(taken.__contains__)))
    groups = Groups(expanded.variables)
    for term in expanded.nonlinear:
        groups.link(term.variables)
    parts = [form.only(lambda key: key not in taken, form.constant)]
    parts.append(expanded.only(lambda key: type(key) is int, expanded.constant))
    dense = []
    for part in groups.split(expanded.only(lambda key: type(key) is Term), -1).values():
        if is_evidently_convex(part):
            parts.append(part)
        elif (squares := _squares(part.only(lambda term: term.degree == 2))) is not None and is_evidently_convex(
            rest := part.only(lambda term: term.degree > 2)
        ):
            parts += [squares, rest]
        elif part.degree > 2 and is_sos_convex(part):
            dense.append(polynomials.expand(part))
        else:
            return None
    return Summands(combine((1, part) for part in parts), tuple(dense))


def _squares(quadratic: Form) -> Form | None:
    """A convex quadratic form as a sum of squares of linear forms."""
    among = sorted(quadratic.variables)
    position = {variable: k for k, variable in enumerate(among)}
    matrix = np.zeros((len(among), len(among)))
    for term, value in quadratic.terms.items():
        i, j = position[term.data[0][0]], position[term.data[-1][0]]
        matrix[i, j] += value / 2
        matrix[j, i] += value / 2
    diagonal = np.diag(matrix)
    if (diagonal <= 0).any():
        return None
    spectrum, vectors = np.linalg.eigh(matrix / np.sqrt(np.outer(diagonal, diagonal)))
    noise = tolerances.EIGENVALUE * len(among)
    if (spectrum < -noise).any():
        return None
    parts = []
    for value, vector in zip(spectrum.tolist(), vectors.T * np.sqrt(diagonal)):
        if value > noise:
            size = float(np.abs(vector).max())
            line = Form({v: entry / size for v, entry in zip(among, vector.tolist()) if entry})
            parts.append((value * size * size, power(line, 2)))
    return combine(parts)


@functools.lru_cache(maxsize=1024)
def is_sos_convex(form: Form, rounding: float = tolerances.GRAM) -> bool:
    """Whether the Hessian form of a polynomial is a sum of squares."""
    polynomial = polynomials.expand(form)
    among = polynomials.variables(polynomial)
    if polynomials.degree(polynomial) % 2:
        return polynomials.degree(polynomial) == 1
    if len(among) == 1:
        bend = differentiate(differentiate(np.array(polynomials.coefficients(polynomial), dtype=float)))
        turns = np.array([0.0, *near_roots(differentiate(bend))])
        return bool(
            bend[-1] > 0 and (horner(bend, turns) >= -tolerances.TIE * horner(np.abs(bend), np.abs(turns))).all()
        )
    return not _bends_down(polynomial, among) and find_gram(*hessian_form(polynomial), rounding) is not None


def _bends_down(polynomial: Polynomial, among: list[int]) -> bool:
    """A quick disproof: a negative second difference along some line."""
    random = np.random.default_rng(0)
    middle = random.normal(size=(200, len(among))) * np.geomspace(0.01, 30, 200)[:, None]
    step = random.normal(size=middle.shape) * 0.05 * np.abs(middle).max(axis=1, keepdims=True)
    columns = dict(zip(among, np.stack([middle - step, middle, middle + step]).T))
    terms = np.array([float(value) * math.prod(columns[v] ** e for v, e in m) for m, value in polynomial.items() if m])
    return bool((terms.sum(axis=0) @ [1, -2, 1] < -_CLEARLY * np.abs(terms).sum(axis=(0, 2))).any())


def is_matrix_concave(triangle: Sequence[Form]) -> bool:
    """Whether Jensen's inequality holds for a matrix of quadratics: -y' M(w) y is a sum of squares."""
    if any(not form.is_polynomial or form.degree > 2 for form in triangle):
        return False
    parts = []
    for form, (i, j) in zip(triangle, places_in(side_of(triangle))):
        pair = polynomials.pair(-1 - i, -1 - j)
        bends = {pair + m: value for m, value in polynomials.expand(form).items() if polynomials.degree_of(m) == 2}
        parts.append((-1 if i == j else -2, bends))
    total = polynomials.add(parts)
    basis = {(m[0][:1] + (1,), m[1][:1] + (1,)) for m in total if len(m) == 2}
    return not total or find_gram(total, pruned(sorted(basis), total)) is not None
