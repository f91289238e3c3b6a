"""The bracket of a scaled task without decisions."""

import math
from dataclasses import replace

import numpy as np

from sharpbound.algebra.forms import ZERO
from sharpbound.algebra.numeric import extent
from sharpbound.analysis.scaling import normalised
from sharpbound.analysis.separation import parts
from sharpbound.analysis.smooth import as_smooth
from sharpbound.analysis.task import Bracket, Law, Target, Task, Witness
from sharpbound.errors import LimitError
from sharpbound.evidence import smooth
from sharpbound.recovery.search import search
from sharpbound.recovery.smooth import estimates
from sharpbound.solving.attempts import Attempt
from sharpbound.solving.escapes import escapes_along_a_line
from sharpbound.solving.options import Options
from sharpbound.solving.plans import Plan, convex_plan, plans
from sharpbound.solving.univariate import Univariate

_GENERALITY = ("", "compact", "sos", "univariate", "cells", "hierarchy")
Guess = tuple[Law, np.ndarray]  # atoms and multipliers to polish before any program is built


def bound(task: Task, options: Options, target: Target, guess: Guess | None = None) -> Bracket:
    """Solve each separate part, and add the brackets up."""
    found = parts(task) if options.method == "auto" else [(task, list(range(len(task.rows))))]
    if len(found) == 1:
        ((part, rows),) = found
        bracket = _bound_part(part, options, target, guess and (guess[0], guess[1][rows]))
        return bracket if len(rows) == len(task.rows) else _total(task, [rows], [1.0], [bracket])
    scaled = [normalised(part) for part, _ in found]
    marginals = {marginal.variables: marginal for marginal in guess[0]} if guess else {}
    brackets = []
    for (part, size), (_, rows) in zip(scaled, found):
        own = marginals.get(tuple(part.ranges))
        start = ((own,), guess[1][rows] / size) if guess and own else None
        brackets.append(_bound_part(part, options, Target(target.tol, 0, target.ceiling / size / len(found)), start))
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
    method = max((bracket.method for bracket in brackets), key=_GENERALITY.index)
    witnesses = [bracket.witness for bracket in brackets if bracket.witness]
    for bracket in brackets:
        if bracket.verdict == "infeasible":
            return replace(bracket, multipliers=multipliers, method=method)
        if bracket.verdict and len(witnesses) == len(brackets):
            return replace(bracket, multipliers=None, method=method)
    together = None
    if len(witnesses) == len(brackets):
        value = math.fsum(size * witness.value for size, witness in zip(sizes, witnesses))
        doubt = sum(size * witness.doubt for size, witness in zip(sizes, witnesses))
        law = tuple(marginal for witness in witnesses for marginal in witness.law)
        together = Witness(law, value, violations, all(witness.attained for witness in witnesses), doubt)
    safe = math.fsum(size * bracket.safe for size, bracket in zip(sizes, brackets) if size)
    note = next((bracket.note for bracket in brackets if bracket.note), "")
    return Bracket(safe, multipliers, together, method, note=note, hint=tuple(m for b in brackets for m in b.hint))


def _bound_part(task: Task, options: Options, target: Target, guess: Guess | None) -> Bracket:
    for index, row in enumerate(task.rows):
        if not row.form.terms and row.kind != "psd" and not row.is_void:
            return Bracket(verdict="infeasible", multipliers=np.eye(1, len(task.rows), index)[0])
    if options.seconds_left() < 0:
        return Bracket()
    with np.errstate(all="ignore"):
        if task.is_univariate:
            return _one_variable(task, options, target, guess)
        found = _smooth(task, options, target)
        found = found if target.met(found) else _several_variables(task, options, target).best_with(found)
        if not target.met(found) and math.isfinite(least := extent(task.objective, task.ranges)[0]):
            plain = Bracket(least - 1e-14 * (abs(least) + 1), np.zeros(len(task.rows)))  # no outcome is lower
            return found.best_with(plain)
        return found


def _smooth(task: Task, options: Options, target: Target) -> Bracket:
    """Where every piece has a smooth Lagrangian, the optimality conditions are solved directly."""
    best = Bracket()
    if options.is_default and (model := as_smooth(task)):
        for estimate in estimates(model):
            best = best if estimate is None else smooth.bracket(task, model, *estimate).best_with(best)
            if target.met(best) or options.seconds_left() < 0:
                break
    return best


def _one_variable(task: Task, options: Options, target: Target, guess: Guess | None) -> Bracket:
    """A conic program gives the first guess where it is cheap or asked for; the exchange method does the rest."""
    line, best = Univariate(task, options, target), Bracket()
    if guess is not None and target.met(best := line.from_guess(guess[0][0], guess[1])):
        return best
    plan = convex_plan(task) if options.method == "auto" else None
    if plan is None and not options.is_default:
        plan = next(plans(task, options))
    proof = None
    if plan is not None and plan.layout[0][1]:
        attempt = Attempt(task, plan, options)
        if attempt.solution.status in ("solved", "unknown"):
            for law in attempt.rough_laws(attempt.solution):
                if not target.met(best):
                    best = best.best_with(line.from_guess(law[0], attempt.multipliers(attempt.solution.z)))
        proof = attempt.bracket(target).certificate if plan.method == "sos" else None
    method = plan.method if plan is not None and (plan.exact or target.met(best)) else "univariate"
    if not target.met(best):
        best = line.solve().best_with(best)
    return replace(best, method=method, certificate=proof)


def _several_variables(task: Task, options: Options, target: Target) -> Bracket:
    best, last = Bracket(), None
    for plan in plans(task, options):
        if not all(found for _, found in plan.layout):
            return Bracket(verdict="infeasible", method=plan.method)
        try:
            (best, claimed), last = _follow(task, plan, options, target, best), plan
        except np.linalg.LinAlgError:  # a solver's numbers overflowed, so this plan has nothing to offer
            continue
        except LimitError:
            if last is None or last.method != "hierarchy":
                raise
            break
        if target.met(best) or options.seconds_left() < 0:
            return replace(best, method=plan.method)
        if plan.method == "hierarchy" and not plan.is_rough and min(abs(best.reached - claimed) * 10, best.gap) < 1e-7:
            return replace(best, method=plan.method)  # only accuracy is lacking, which no higher order brings
    if last is not None and last.method == "sos":
        # A Gram matrix that has to be singular may not pass the check. The compact program has the same value.
        compact = _several_variables(task, replace(options, method="auto"), target)
        return replace(best.best_with(compact), method="sos")
    if last is not None and last.method == "hierarchy":
        note = (
            f"the moment hierarchy stopped at order {last.order}; a larger max_order or finite ranges may close the gap"
        )
        return replace(best, method="hierarchy", note=note)
    return best


def _follow(task: Task, plan: Plan, options: Options, target: Target, best: Bracket) -> tuple[Bracket, float]:
    """The best bracket so far, improved by one plan; and the value that the solver claims for it."""
    for careful in (False, True):
        attempt = Attempt(task, plan, options, careful)
        if verdict := attempt.infeasibility():
            return best if best.witness else replace(verdict, method=plan.method), math.inf
        found, before = attempt.bracket(target), best.safe
        best = found.best_with(best)
        is_tight = not plan.is_rough and abs(best.reached - attempt.value) < 1e-6
        if (
            best.safe == -math.inf
            and task.objective.terms
            and plan.relaxation is None
            and (verdict := _unbounded(attempt, options, best))
        ):
            return verdict, -math.inf
        if (
            target.met(best)
            or options.seconds_left() < 0
            or (not plan.exact and found.safe > -math.inf and not is_tight)
        ):
            break
    if plan.is_convex and target.met(best) and best.witness and not best.witness.attained:
        best = _without_escapes(attempt, target, best)
    if not (plan.is_convex or plan.is_rough or target.met(best)) and (
        best.witness is None or best.safe > before + 1e-8
    ):
        seeds = [law for solution in attempt.solutions for law in attempt.rough_laws(solution)]
        for law in search(task, plan.layout, seeds, best.multipliers, lambda: options.seconds_left() < 0):
            best = best.best_with(Bracket(witness=attempt.checked(law)))
            if target.met(best):
                break
    return best, attempt.value


def _unbounded(attempt: Attempt, options: Options, best: Bracket) -> Bracket | None:
    """The evidence is a distribution that fits, and a way to make its value fall without limit."""
    task, plan = attempt.task, attempt.plan
    if plan.is_convex and not attempt.has_falling_ray():
        return None
    found = best.witness or bound(replace(task, objective=ZERO), options, Target(options.tol)).witness
    straight = all(form.is_affine for _, part in plan.layout for r in part for c in r.constraints for form in c.forms)
    exact_ray = plan.is_convex and (plan.method != "cells" or straight)
    if found and (exact_ray or escapes_along_a_line(task, found.law, options)):
        return Bracket(verdict="unbounded", witness=found, method=plan.method)
    return None


def _without_escapes(attempt: Attempt, target: Target, best: Bracket) -> Bracket:
    restricted = attempt.without_escapes()
    if restricted is None or restricted.value > attempt.value + 1e-8:
        return best
    plain = replace(best, witness=restricted.bracket(target).witness)
    return plain if target.met(plain) and plain.reached <= best.reached + 1e-11 else best
