"""The bracket of a scaled task without decisions."""

import math
from dataclasses import replace

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.algebra.forms import ZERO
from sharpbound.methods.protocol import Guess, Job
from sharpbound.scaling.scaling import normalised
from sharpbound.solving.ladder import climb, most_general
from sharpbound.task.options import Options
from sharpbound.task.separation import parts
from sharpbound.task.task import Bracket, Target, Task, Witness


def bound(task: Task, options: Options, target: Target, guess: Guess | None = None) -> Bracket:
    """Solve each separate part, and add the brackets up."""
    found = parts(task) if options.picks_method else [(task, list(range(len(task.rows))))]
    if len(found) == 1:
        ((part, rows),) = found
        bracket = _bound_part(part, options, target, guess and Guess(guess.law, guess.multipliers[rows]))
        return bracket if len(rows) == len(task.rows) else _total(task, [rows], [1.0], [bracket])
    scaled = [normalised(part) for part, _ in found]
    marginals = {marginal.variables: marginal for marginal in guess.law} if guess else {}
    brackets: list[Bracket] = []
    for (part, size), (_, rows) in zip(scaled, found):
        own = marginals.get(tuple(part.ranges))
        start = Guess((own,), guess.multipliers[rows] / size) if guess and own else None
        with clock.limit(clock.seconds_left() / min(len(found) - len(brackets), 3)):  # each part needs a bound
            brackets.append(
                _bound_part(part, options, Target(target.tol, 0, target.ceiling / size / len(found)), start)
            )
        if brackets[-1].verdict == "infeasible":
            return _total(task, [rows], [size], brackets[-1:])
    sizes = [size if part.objective != ZERO else 0.0 for part, size in scaled]
    total = _total(task, [rows for _, rows in found], sizes, brackets)
    if math.isfinite(total.gap) and not target.met(total):  # the parts cancel, so each must be more accurate
        for k, (part, size) in enumerate(scaled):
            strict = Target(target.tol, 0, target.width(total) / size / len(found))
            if brackets[k].gap > strict.ceiling and not brackets[k].note:
                brackets[k] = brackets[k].best_with(_bound_part(part, options, strict, None))
        total = _total(task, [rows for _, rows in found], sizes, brackets)
    return total


def _total(task: Task, rows: list[list[int]], sizes: list[float], brackets: list[Bracket]) -> Bracket:
    multipliers, violations = np.zeros(len(task.rows)), np.zeros(len(task.rows))
    for own, size, bracket in zip(rows, sizes, brackets):
        multipliers[own] = 0 if bracket.multipliers is None else bracket.multipliers * size
        violations[own] = bracket.witness.violations if bracket.witness else 0
    method = most_general(bracket.method for bracket in brackets)
    witnesses = [bracket.witness for bracket in brackets if bracket.witness]
    for bracket in brackets:
        if bracket.verdict == "infeasible":
            return replace(bracket, multipliers=multipliers, method=method)
        if bracket.verdict and len(witnesses) == len(brackets):
            return replace(bracket, multipliers=None, method=method)
    together = None
    if len(witnesses) == len(brackets):
        value = math.fsum(size * witness.value for size, witness in zip(sizes, witnesses))
        surcharge = sum(size * witness.surcharge for size, witness in zip(sizes, witnesses))
        law = tuple(marginal for witness in witnesses for marginal in witness.law)
        together = Witness(law, value, violations, all(witness.attained for witness in witnesses), surcharge)
    safe = math.fsum(size * bracket.safe for size, bracket in zip(sizes, brackets) if size)
    note = next((bracket.note for bracket in brackets if bracket.note), "")
    hint, is_costly = tuple(m for b in brackets for m in b.hint), any(b.is_costly for b in brackets)
    return Bracket(safe, multipliers, together, method, note=note, hint=hint, is_costly=is_costly)


def _bound_part(task: Task, options: Options, target: Target, guess: Guess | None) -> Bracket:
    for index, row in enumerate(task.rows):
        if not row.form.terms and row.kind != "psd" and not row.is_void:
            sign = math.copysign(1, row.form.constant)
            return Bracket(verdict="infeasible", multipliers=sign * np.eye(1, len(task.rows), index)[0])

    def solve(other: Task, aim: Target) -> Bracket:
        return bound(other, replace(options, method="auto") if other.is_univariate else options, aim)

    found = climb(Job(task, options, target, solve, guess))
    is_moved = task.boundaries is not None and task.boundaries.has_near_misses
    if found.verdict == "infeasible" and found.multipliers is not None and is_moved:  # the move may be the cause
        shifts = tolerances.MOVED * np.sign(found.multipliers)
        eased = tuple(row._replace(form=row.form - shift) for row, shift in zip(task.rows, shifts.tolist()))
        if not climb(Job(replace(task, objective=ZERO, rows=eased), options, target, solve)).verdict:
            return Bracket(method=found.method, note="the conditions conflict by no more than rounding, if at all")
    return found
