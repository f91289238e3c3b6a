"""Conditions that leave no room in some direction, written as equalities of the support.

A singular covariance matrix, or a second moment limited to 0, confines every outcome to a subspace. Left
implicit, that denies the program an interior and its multipliers do not exist.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, combine, single, subterms
from sharpbound.algebra.polynomials import pair
from sharpbound.conic.program import places_in, side_of, unpacked
from sharpbound.scaling.structure import affine_parts
from sharpbound.task.convexity import is_evidently_convex, is_nonnegative, summands
from sharpbound.task.relaxation import known_matrices, second_moments
from sharpbound.task.task import Constraint, Task

_PARALLEL = 1e-6  # the sine below which an event's normal counts as lying in the null space
_CLEAR_AXIS = 1e-3  # of the largest eigenvalue


def with_implied_support(task: Task) -> Task:
    lines = []
    if len(task.ranges) > 1:
        singular = [*_from_matrices(task), *_from_known_moments(task)]
        lines = [*_from_limits(task), *(singular if singular and _is_harmless(task, singular) else ())]
    implied = tuple(Constraint("==", (line * (1 / line.magnitude),)) for line in lines if line.terms)
    implied += tuple(Constraint("==", (form,)) for form in _vanishing(task))
    if not implied:
        return task
    marked = (c._replace(is_implied=c.relation in (">=", "==") and bool(_bases(-c.forms[0]))) for c in task.support)
    return replace(task, support=(*marked, *implied))


def _is_harmless(task: Task, lines: list[Form]) -> bool:
    """Whether a matrix that is singular to rounding may be taken as singular.

    That moves a value only by rounding, unless an event looks along the null vectors. Then fractions must agree.
    """
    among = sorted(task.ranges)
    span = np.array([[line.terms.get(variable, 0.0) for variable in among] for line in lines]).T
    events = (t for t in subterms([task.objective, *(row.form for row in task.rows)]) if t.kind == "indicator")
    slopes = np.array([[part.terms.get(v, 0.0) for v in among] for part in affine_parts(map(single, events))]).T
    if not slopes.size:
        return True
    across = np.abs(slopes - span @ np.linalg.lstsq(span, slopes, rcond=None)[0]).max(axis=0)
    return bool((across > _PARALLEL * np.abs(slopes).max(axis=0)).all()) or _exact_nullity(task) >= len(lines)


def _exact_nullity(task: Task) -> int:
    """Of the constant parts of all matrix conditions and fixed second moments; 0 if one is not known exactly."""
    from flint import fmpq, fmpq_mat

    known = second_moments(task)
    matrices = [(rows, False) for rows in task.matrices]
    matrices += [([known[pair(a[i], a[j])][0] for i, j in places_in(len(a))], True) for a in known_matrices(known)]
    nullity = 0
    for rows, is_equation in matrices:
        forms = [task.rows[index].exact for index in rows]
        if any(form is None for form in forms):
            return 0
        levels = [Fraction(f.constant) / (sum(f.terms.values()) if is_equation else 1) for f in forms if f]
        nullity += side_of(rows) - fmpq_mat(unpacked([fmpq(*level.as_integer_ratio()) for level in levels])).rank()
    return nullity


def _vanishing(task: Task) -> Iterator[Form]:
    """Nonnegative functions with mean 0, such as a worthless option. It matters only beside an event."""
    zeros = [row.form for row in task.rows if row.kind != "psd" and row.form.nonlinear and len(row.form.variables) == 1]
    if task.is_univariate and any(term.kind == "indicator" for term in subterms([task.objective, *zeros])):
        yield from filter(is_nonnegative, zeros)


def _from_limits(task: Task) -> Iterator[Form]:
    at_most_zero = [row.form for row in task.rows if row.kind != "psd"]
    at_most_zero += [-c.forms[0] for c in task.support if c.relation in (">=", "==")]
    return (base for form in at_most_zero for base in _bases(form))


def _bases(form: Form) -> list[Form]:
    """If the form is a sum of even powers of affine forms, those."""
    is_bare = not form.constant and form.is_polynomial and len(form.nonlinear) == len(form.terms)
    parts = summands(form) if is_bare else None
    if not parts or parts.dense or parts.simple.constant or not is_evidently_convex(powers := parts.simple):
        return []
    terms = powers.nonlinear if len(powers.nonlinear) == len(powers.terms) else []
    return [term.args[0] if term.args else Form({term.data[0][0]: 1.0}) for term in terms]


def _null_vectors(matrix: np.ndarray) -> np.ndarray:
    spectrum, vectors = np.linalg.eigh(matrix)
    found = vectors.T[np.abs(spectrum) <= tolerances.SINGULAR * len(matrix) * np.abs(spectrum).max()]
    return np.where(np.abs(found) > tolerances.ROUNDING, found, 0)


def _from_matrices(task: Task) -> Iterator[Form]:
    """Along a null vector of the constant part, a matrix condition may say that E[a square] <= 0."""
    for rows in task.matrices:
        entries, side = [task.rows[index].form for index in rows], side_of(rows)
        if not all(form.is_polynomial and form.degree <= 2 for form in entries):
            continue
        places, constants = places_in(side), np.zeros((side, side))
        for (i, j), form in zip(places, entries):
            constants[i, j] = constants[j, i] = form.constant
        for vector in _null_vectors(constants).tolist():
            along = combine(
                ((2 - (i == j)) * vector[i] * vector[j], Form(f.terms)) for (i, j), f in zip(places, entries)
            )
            among, square = sorted(along.variables), polynomials.expand(-along)
            if square and all(polynomials.degree_of(exponents) == 2 for exponents in square):
                spectrum, axes = np.linalg.eigh(_symmetric({m: v / len(m) for m, v in square.items()}, among))
                if spectrum[0] >= -tolerances.TIE * spectrum[-1]:
                    yield from (_line(among, axis) for axis in axes.T[spectrum > _CLEAR_AXIS * spectrum[-1]])


def _from_known_moments(task: Task) -> Iterator[Form]:
    known = second_moments(task)
    for among in known_matrices(known):
        matrix = np.array([[known[pair(i, j)][1] for j in among] for i in among])
        yield from (_line(among, vector) for vector in _null_vectors(matrix))


def _symmetric(values: polynomials.Polynomial, among: list[int]) -> np.ndarray:
    return np.array([[values.get(pair(i, j), 0.0) for j in among] for i in among])


def _line(among: list[int], vector: np.ndarray) -> Form:
    return Form(
        {variable: value for variable, value in zip(among, vector.tolist()) if abs(value) > tolerances.ROUNDING}
    )
