"""From a model to its result: prepare, solve, check, and try again in better units."""

import math
from dataclasses import replace

from sharpbound.analysis.task import Bracket
from sharpbound.conic.solvers import check_solver
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.solving import risk
from sharpbound.solving.answers import answer, judged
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
    decision = choice.decision
    for widest in (False,) if best.method == "hierarchy" else (False, True):
        if best.status not in ("bracketed", "failed") or options.seconds_left() < 0:
            break
        if (units := units_around(prepared, law, decision, widest)) is not None:
            other, choice = _solve_in_units(model, prepared.in_units(units), options, typical=prepared.typical)
            best = _better(best, other, choice.bracket, prepared.typical, options)
    return best


def _better(first: Result, second: Result, latest: Bracket, typical: float, options: Options) -> Result:
    """The more settled of two results for one model; of two open brackets, the better of each end."""
    contradicts = second.status == "unbounded" and first.status != "failed"
    if second.status == "failed" or contradicts or (second.status == "infeasible" and first.distribution is not None):
        return first
    if first.status == "failed" or second.status != "bracketed":
        return second
    model = first._model
    assert model is not None
    ends = [(-r.upper, -r.lower) if model.upward else (r.lower, r.upper) for r in (first, second)]
    safer, closer = (second if better else first for better in (ends[1][0] > ends[0][0], ends[1][1] < ends[0][1]))
    source = safer if model.decisions else closer  # the distribution must be a worst one for the decision
    fields = {key: getattr(safer, key) for key in ("decisions", "shadow_prices", "sos_certificate")}
    fields |= {"distribution": source.distribution, "attained": bool(latest.witness and latest.witness.attained)}
    safe, other = max(low for low, _ in ends), min(high for _, high in ends)
    return judged(model, safe, other, typical, safer.method, latest.note, options, **fields)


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
