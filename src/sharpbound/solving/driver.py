"""From a model to its result: prepare, solve, check, and try again in better units."""

import math
from dataclasses import replace

from sharpbound.conic.solvers import check_solver
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.solving import risk
from sharpbound.solving.answers import answer
from sharpbound.solving.bounds import bound
from sharpbound.solving.decisions import Choice, decide
from sharpbound.solving.options import Options
from sharpbound.solving.preparation import Prepared, prepare, units_around
from sharpbound.solving.thresholds import Search
from sharpbound.solving.verdicts import verdict


def solve(model: Model, options: Options) -> Result:
    check_solver(options.solver)
    reduced = risk.reduced(model)
    if isinstance(reduced, risk.Risk):
        return Search(model, reduced, options, solve).run()
    prepared = prepare(reduced, pin=options.method != "sos")
    best, choice = _solve_in_units(model, prepared, options)
    law = choice.bracket.hint or (choice.bracket.witness.law if choice.bracket.witness else ())
    for widest in (False,) if best.method == "hierarchy" else (False, True):
        if best.status not in ("bracketed", "failed") or options.seconds_left() < 0:
            break
        if (units := units_around(prepared, law, choice.decision, widest)) is not None:
            other = _solve_in_units(model, prepared.in_units(units), options, typical=prepared.typical)[0]
            best = min(best, other, key=_shortfall) if best.distribution is None or math.isfinite(other.value) else best
    return best


def _shortfall(result: Result) -> tuple[int, float, float]:
    """Orders results from the most settled to the least."""
    rank = {"bracketed": 1, "failed": 2}.get(result.status, 0)
    upward = result._model is not None and result._model.upward
    return rank, result.upper - result.lower if rank else 0, result.upper if upward else -result.lower


def _solve_in_units(
    model: Model, prepared: Prepared, options: Options, typical: float = math.inf
) -> tuple[Result, Choice]:
    task, target = prepared.task, prepared.target(options.tol)
    choice = decide(task, options, target) if task.choices else Choice(bound(task, options, target))
    bracket = choice.bracket
    if bracket.verdict:
        return verdict(model, prepared, bracket, options), choice
    laws = [bracket.witness.law] if bracket.witness else []
    if len(prepared.model.decisions) > len(model.decisions):  # a CVaR needs a law that suits every threshold
        laws += choice.saddles
    result = answer(
        model, replace(prepared, typical=min(typical, prepared.typical)), bracket, choice.decision, laws, options
    )
    return result, choice
