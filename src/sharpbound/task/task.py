"""The moment problem that every method solves, as plain data.

    minimise E[objective]  subject to  E[row] <= 0 or == 0,  matrices of E[row] positive semidefinite,

over distributions on the support. With decisions, the least value is made as large as they allow, less
their convex `cost`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.forms import ZERO, Form, Number, Term
from sharpbound.model.expression import quoted
from sharpbound.task.boundaries import Boundaries

_BETTER = 1e-12  # relative, and absolute: by how much another distribution must win
_LAST_BIT = 1e-16


class Origin(NamedTuple):
    """Which number of which entry of `given` a row comes from, and d(row)/d(right-hand side)."""

    entry: int
    number: int
    slope: Number
    needs: frozenset[int] = frozenset()  # entries that fix a mean which the row uses
    link: int = 0  # of a chain of comparisons
    weight: int = 1  # the row is this times (left - right), or times the matrix's entry; 0 for a row of our own


class Row(NamedTuple):
    form: Form
    kind: str  # "<=", "==", or "psd" for an entry of a matrix
    origin: Origin | None = None
    matrix: int = -1  # rows with one number form a matrix: its upper triangle, by columns
    exact: Form | None = None  # a positive multiple of a scaled row, in fractions

    @property
    def is_void(self) -> bool:
        """Whether the row is a constant that meets its condition."""
        level = self.form.constant
        return not self.form.terms and (level <= 0 if self.kind == "<=" else self.kind == "==" and level == 0)


class Constraint(NamedTuple):
    """form >= 0, > 0 or == 0; for "psd", the upper triangle by columns; for "event", an indicator that is 1."""

    relation: str
    forms: tuple[Form, ...]
    place: str = ""
    jumps: bool = False  # a function jumps at its boundary, so atoms must keep to the right side
    is_implied: bool = False  # by affine equations that stand beside it

    @property
    def variables(self) -> frozenset[int]:
        return frozenset().union(*(form.variables for form in self.forms))


@dataclass(frozen=True)
class Ball:
    """A Wasserstein ball of single variables: the mean of |weights * (u - centre)|^order is at most radius^order."""

    variables: tuple[int, ...]
    centres: np.ndarray  # one row for each observation
    weights: np.ndarray
    order: int
    norm: float
    radius: float
    factor: float = 1.0  # where it is a task's only row, that is this times the mean less radius^order


@dataclass(frozen=True)
class Samples:
    """Observations that the distribution is coupled with. Each fixes `variables` and has an equal share."""

    variables: tuple[int, ...]
    rows: np.ndarray
    ball: Ball | None = None


@dataclass(frozen=True)
class Task:
    objective: Form
    rows: tuple[Row, ...]
    support: tuple[Constraint, ...]
    ranges: dict[int, tuple[Number, Number]]  # of every random and auxiliary variable
    samples: tuple[Samples, ...] = ()
    choices: dict[int, tuple[Number, Number]] = field(default_factory=dict)  # the range of every decision
    cost: Form = ZERO
    subject_to: tuple[Constraint, ...] = ()
    units: dict[int, tuple[float, float]] = field(default_factory=dict)  # of a scaled task: each centre and scale
    boundaries: Boundaries | None = None  # of a scaled task: the exact values that its floats stand for

    @functools.cached_property
    def matrices(self) -> list[list[int]]:
        """The rows of each matrix condition."""
        groups: dict[int, list[int]] = {}
        for index, row in enumerate(self.rows):
            if row.kind == "psd":
                groups.setdefault(row.matrix, []).append(index)
        return list(groups.values())

    @functools.cached_property
    def equalities(self) -> np.ndarray:
        return np.array([row.kind == "==" for row in self.rows], dtype=bool)

    @functools.cached_property
    def inequalities(self) -> np.ndarray:
        return np.array([row.kind == "<=" for row in self.rows], dtype=bool)

    @functools.cached_property
    def floors(self) -> np.ndarray:
        """The least size against which each row's violation counts."""
        return np.array([0 if row.form.constant else tolerances.FLOOR for row in self.rows])

    @functools.cached_property
    def is_univariate(self) -> bool:
        """Whether everything is a piecewise polynomial of one random variable."""
        plain = not self.samples and not self.matrices and all(c.relation != "psd" for c in self.support)
        return plain and len(self.ranges) == 1

    def with_rows(self, indices: Sequence[int]) -> Task:
        return replace(self, rows=tuple(self.rows[index] for index in indices))


@dataclass(frozen=True)
class Marginal:
    """A distribution of some of a task's variables. `points` has one row for each atom."""

    variables: tuple[int, ...]
    points: np.ndarray
    weights: np.ndarray
    regions: tuple[Any, ...] = ()  # the region that each atom must stay in, while it is repaired
    owners: np.ndarray | None = None  # the observation that each is coupled with, where there are no regions


Law = tuple[Marginal, ...]


@dataclass(frozen=True)
class Witness:
    """A distribution that passed the check, its value, and the rounding by which it misses each row."""

    law: Law
    value: float
    violations: np.ndarray
    attained: bool = True
    surcharge: float = 0.0  # what rounding may have gained on a support without interior

    def reach(self, multipliers: np.ndarray | None) -> float:
        """The value, with what the violations could have gained charged back.

        To first order that is multiplier times violation. On the boundary of what is possible it is the
        violation's square root, and the multipliers, though large, understate it.
        """
        if multipliers is None:
            return self.value + self.surcharge
        gains = np.abs(multipliers) * self.violations
        steep = np.minimum(30 * gains, 3 * np.sqrt(self.violations)) * (np.abs(multipliers) > tolerances.STEEP)
        return self.value + self.surcharge + float(np.maximum(gains, steep).sum())


@dataclass(frozen=True)
class Bracket:
    """What is known of a task's least value: safe <= value <= reached."""

    safe: float = -math.inf
    multipliers: np.ndarray | None = None  # the Lagrangian is the objective plus multipliers @ rows
    witness: Witness | None = None
    method: str = ""
    verdict: str = ""  # "infeasible" or "unbounded", once its evidence has been checked
    note: str = ""
    certificate: Any = None
    hint: Law = ()  # where a solver put its atoms, even if they failed the check
    is_costly: bool = False  # whether it took a method that is too slow to be run in many units

    @property
    def reached(self) -> float:
        return math.inf if self.witness is None else self.witness.reach(self.multipliers)

    @property
    def charge(self) -> float:
        """What the reached end adds to the distribution's value."""
        return 0.0 if self.witness is None else replace(self.witness, value=0.0).reach(self.multipliers)

    @property
    def gap(self) -> float:
        return self.reached - self.safe

    def best_with(self, other: Bracket) -> Bracket:
        """The better of each end. Of two equally good distributions, ours stays."""
        if self.verdict or other.verdict:
            return self if self.verdict else other
        safer = (
            other if other.safe > self.safe or (self.multipliers is None and other.multipliers is not None) else self
        )
        witness = self.witness or other.witness
        if self.witness and other.witness:
            ours, theirs = (bracket.witness.reach(safer.multipliers) for bracket in (self, other) if bracket.witness)
            witness = other.witness if theirs < ours - _BETTER * abs(ours) - _LAST_BIT else self.witness
        return Bracket(
            safer.safe,
            safer.multipliers,
            witness,
            safer.method or self.method or other.method,
            note=other.note or self.note,
            certificate=safer.certificate or self.certificate or other.certificate,
            hint=other.hint or self.hint,
        )


@dataclass(frozen=True)
class Target:
    """When a bracket is narrow enough to stop. `offset` is what the user's value adds to the task's."""

    tol: float
    offset: float = 0.0
    ceiling: float = math.inf  # an absolute limit, for parts of a sum that cancel
    typical: float = 1.0  # the size of the objective, for a bracket around zero
    rival: float = -math.inf  # the value of a better decision: one that falls far short of it needs less accuracy

    def width(self, bracket: Bracket) -> float:
        low, high = bracket.safe + self.offset, bracket.reached + self.offset
        size = (
            tolerances.AROUND_ZERO * self.typical
            if low <= tolerances.CLOSE_CALL and high >= -tolerances.CLOSE_CALL
            else min(abs(low), abs(high))
        )
        return min(0.25 * self.tol * max(size, self.rival - high), self.ceiling)

    def met(self, bracket: Bracket) -> bool:
        return bool(bracket.verdict) or (math.isfinite(bracket.gap) and bracket.gap <= self.width(bracket))


def source_of(form: Form | Term) -> str:
    """What the user wrote for a term, or for the first term of a form that has a source."""
    terms = [form] if isinstance(form, Term) else form.nonlinear
    sources = dict.fromkeys(quoted(term.source) for term in terms[:50] if term.source is not None)
    return " with ".join(list(sources)[:3]) or "a term"
