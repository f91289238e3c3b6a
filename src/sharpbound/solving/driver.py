"""From a model to its result: prepare, solve, check, and try again by another method or in better units."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

from sharpbound import clock, progress
from sharpbound.conic.solvers import check_solver
from sharpbound.errors import shorten
from sharpbound.evidence.second_check import refutation
from sharpbound.evidence.verification import meets
from sharpbound.methods.protocol import Engine
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.scaling.preparation import Prepared, prepare, units_around, units_of_ranges
from sharpbound.scaling.units import Unit
from sharpbound.solving import risk
from sharpbound.solving.answers import answer, failure, judged
from sharpbound.solving.bounds import bound
from sharpbound.solving.claims import verdict_claim
from sharpbound.solving.cones import within_cone
from sharpbound.solving.decisions import Choice, decide
from sharpbound.solving.ladder import METHODS, batch
from sharpbound.solving.least_cvar import LeastCVaR
from sharpbound.solving.quantiles import Quantile
from sharpbound.solving.verdicts import verdict
from sharpbound.task.options import Options
from sharpbound.task.separation import parts
from sharpbound.task.task import Bracket


def solve(model: Model, options: Options) -> Result:
    check_solver(options.solver)
    best = None
    with contextlib.suppress(clock.TimeUp):
        for best in _ever_better(model, options):  # noqa: B007
            pass
    return failure(model, "", "", options) if best is None else best


def _by_reduction(model: Model, options: Options) -> Result | None:
    """The answer of a method that finds its structure in the trees, if that answer is final."""
    engine = Engine(progress.silenced(solve), judged, within_cone, batch)
    for reduce in (method.reduce for method in METHODS if method.reduce and options.is_automatic):
        result = reduce(model, options, engine)
        if result is not None and (result.status != "failed" or options.is_late):
            return result
    return None


def _ever_better(model: Model, options: Options) -> Iterator[Result]:
    if (result := _by_reduction(model, options)) is not None:
        yield result
        return
    with clock.limit(options.seconds_left()):
        progress.report("Analysing the model")
        reduced = risk.reduced(model)
        if isinstance(reduced, Model):
            prepared = prepare(reduced, pin=options.picks_method)
        else:
            search = (Quantile if reduced.measure.op == "VaR" else LeastCVaR)(model, reduced, options, solve)
    if not isinstance(reduced, Model):
        with progress.without_brackets("Searching thresholds. "):
            result = search.run()
        yield result
        return
    if not prepared.task.choices and (broken := _broken_limit(model)):
        yield Result("infeasible", message=f"The parameters break {broken}.", _model=model)
        return
    best, choice = _unrefuted(model, prepared, options)
    yield best
    others = _other_units(prepared, choice)
    while best.status in ("bracketed", "failed") and (units := next(others, None)) is not None:
        with clock.limit(options.seconds_left()):
            rescaled = prepared.in_units(units)
        other, latest = _unrefuted(model, replace(rescaled, typical=min(prepared.typical, rescaled.typical)), options)
        best = _better(best, other, latest.bracket, prepared.typical, options)
        yield best


def _broken_limit(model: Model) -> str:
    """Without decisions, `subject_to` speaks of constants, and simply holds or not."""
    for index, condition in enumerate(model.subject_to):
        evaluate = Evaluator(model.arrays, readings=model.readings)
        if not (meets(condition, evaluate, 1) if condition.op == "psd" else evaluate(condition)).all():
            return f"subject_to[{index}] `{shorten(model.text('subject_to', index))}`"
    return ""


def _other_units(prepared: Prepared, choice: Choice) -> Iterator[dict[int, Unit]]:
    bracket = choice.bracket
    law = bracket.hint or (bracket.witness.law if bracket.witness else ())
    for widest in (False,) if bracket.is_costly else (False, True):
        if (units := units_around(prepared, law, choice.decision, widest)) is not None:
            yield units
    if (units := units_of_ranges(prepared)) is not None:
        yield units


def _unrefuted(model: Model, prepared: Prepared, options: Options) -> tuple[Result, Choice]:
    """The first answer that passes the second check. After one that does not, its method is left out."""
    rejected: Result | None = None
    while True:
        with clock.limit(options.seconds_left()), progress.translated(_in_user_terms(prepared)):
            task, target = prepared.task, prepared.target(options.tol)
            choice = decide(task, options, target) if task.choices else Choice(bound(task, options, target))
        progress.report("Checking both ends", *_user_bracket(prepared, choice.bracket.safe, choice.bracket.reached))
        result, refuted = _checked(model, prepared, choice, options)
        if not refuted:
            if rejected and result.status == "bracketed":
                result = replace(result, message=f"{result.message} Before that, {rejected.message.partition(': ')[2]}")
            return (rejected if rejected and result.status == "failed" else result), choice
        rejected, method = rejected or result, choice.bracket.method
        if method in options.excluded:
            return rejected, choice
        options = replace(options, excluded=options.excluded | {method})


def _user_bracket(prepared: Prepared, safe: float, reached: float) -> list[float]:
    return sorted(prepared.sign * (prepared.scaled.offset + prepared.size * end) for end in (safe, reached))


def _in_user_terms(prepared: Prepared) -> Callable[[progress.Step], progress.Step]:
    """Separate parts are solved in turn, and the bracket of one says nothing of the whole."""
    is_whole = functools.cache(lambda: bool(prepared.task.choices) or len(parts(prepared.task)) == 1)
    return lambda step: progress.Step(step.stage, *(_user_bracket(prepared, *step[1:]) if is_whole() else ()))


def _checked(model: Model, prepared: Prepared, choice: Choice, options: Options) -> tuple[Result, str]:
    bracket = choice.bracket
    if not bracket.verdict:
        return answer(model, prepared, choice, options)
    if bracket.verdict == "infeasible" and (refuted := refutation(verdict_claim(prepared, bracket))):
        note = f"the second check refuted the verdict `infeasible` of the method {bracket.method!r}: {refuted}"
        return failure(model, bracket.method, note, options), refuted
    return verdict(model, prepared, bracket, options), ""


def _better(first: Result, second: Result, latest: Bracket, typical: float, options: Options) -> Result:
    """The more settled of two results for one model; of two open ones, the better of each end."""
    if second.status in ("optimal", "infeasible", "unbounded"):
        contradicts = first.status != "failed" if second.status == "unbounded" else first.distribution is not None
        return first if contradicts and second.status != "optimal" else second
    model = first._model
    assert model is not None
    ends = [(-r.upper, -r.lower) if model.upward else (r.lower, r.upper) for r in (first, second)]
    safer, closer = (second if better else first for better in (ends[1][0] > ends[0][0], ends[1][1] < ends[0][1]))
    if safer is closer:
        return safer
    source = safer if model.decisions else closer  # the distribution must be a worst one for the decision
    fields = {key: getattr(safer, key) for key in ("decisions", "shadow_prices", "sos_certificate")}
    fields |= {"distribution": source.distribution, "attained": bool(latest.witness and latest.witness.attained)}
    safe, other = max(low for low, _ in ends), min(high for _, high in ends)
    return judged(model, safe, other, typical, safer.method, latest.note, options, **fields)
