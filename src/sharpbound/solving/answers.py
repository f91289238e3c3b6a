"""From a bracket in scaled terms to the user's result."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sharpbound import tolerances
from sharpbound.evidence.second_check import refutation
from sharpbound.evidence.verification import is_closed
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.scaling.preparation import Prepared
from sharpbound.solving.claims import claim_of, shadow_prices
from sharpbound.solving.decisions import Choice
from sharpbound.solving.rendering import best_law, decisions_in_user_units
from sharpbound.task.options import Options
from sharpbound.task.task import Law

_BEATEN = "a distribution that fits beats it"


def answer(model: Model, prepared: Prepared, choice: Choice, options: Options) -> tuple[Result, str]:
    """The result, and why its bound was refuted, if it was. It is then `failed`.

    `model` is the user's own; the prepared one may have gained decisions that stand for a CVaR's threshold.
    """
    bracket, sign, offset, size = choice.bracket, prepared.sign, prepared.scaled.offset, prepared.size

    def unscaled(value: float, direction: int) -> float:
        return offset + size * value + direction * tolerances.ROUNDING / 2 * (abs(offset) + size * abs(value))

    chosen = decisions_in_user_units(prepared, choice.decision) if choice.decision is not None else {}
    if model.decisions and not chosen:
        return failure(model, bracket.method, bracket.note, options), ""
    decisions = {decision.name: chosen[decision.name] for decision in model.decisions}
    laws: Sequence[Law] = [bracket.witness.law] if bracket.witness else []
    if len(prepared.model.decisions) > len(model.decisions):  # a CVaR needs a law that suits every threshold
        laws = [*laws, *choice.saddles]
    reached = best_law(model, prepared, laws, decisions)
    safe, other, refuted = unscaled(bracket.safe, -1) if bracket.safe > -math.inf else -math.inf, math.inf, ""
    if (
        prepared.typical < tolerances.STEEP_OBJECTIVE * size
    ):  # a steep function can hide much within the rounding of a breakpoint
        safe -= 3 * tolerances.TIE * size
    if reached:
        other = sign * reached.valued.value + reached.valued.error
        if other < safe - tolerances.BEATEN * max(abs(safe), prepared.typical) - size * bracket.charge:
            refuted = _BEATEN
    if bracket.witness and (reached or model.decisions):
        # The scaled value covers the rounding of the atoms into the user's units, and the user's the scaled terms'.
        scaled = unscaled(bracket.reached, 1) if math.isfinite(bracket.reached) else math.inf
        charge = 0.0 if prepared.task.choices else size * bracket.charge
        other = scaled if model.decisions else max(other + charge, scaled if len(laws) == 1 else -math.inf)
    if prepared.has_near_misses and safe > -math.inf:  # a boundary was moved aside
        weight = 0.0 if bracket.multipliers is None else float(abs(bracket.multipliers).sum())
        shift = tolerances.MOVED * (prepared.typical + size * weight)
        safe, other = safe - shift, other + shift
    if safe > -math.inf and not refuted:
        found = (reached.outcomes, reached.readings) if reached else ()
        refuted = refutation(claim_of(prepared, bracket.multipliers, safe, chosen, *found))
    fields: dict[str, Any] = {"decisions": decisions, "distribution": reached and reached.distribution}
    if refuted:
        note = f"the second check refuted the bound of the method {bracket.method!r}: {refuted}"
        return failure(model, bracket.method, note, options, math.inf if model.decisions else other, **fields), refuted
    prices = bracket.multipliers if choice.prices is None else choice.prices
    fields["attained"] = bool(reached and bracket.witness and bracket.witness.attained)
    fields["shadow_prices"] = shadow_prices(model, prepared, prices, bracket.safe) if safe > -math.inf else []
    fields["_thresholds"] = [value for name, value in chosen.items() if name not in decisions]
    if bracket.certificate and not chosen:
        fields["sos_certificate"] = bracket.certificate(prepared)
    return judged(model, safe, other, prepared.typical, bracket.method, bracket.note, options, **fields), ""


def judged(
    model: Model, safe: float, other: float, typical: float, method: str, note: str, options: Options, **fields: Any
) -> Result:
    """The result for a bracket [safe, other] of the value to be minimised. Every status is decided here."""
    if safe == -math.inf:
        return failure(model, method, note, options, other, distribution=fields.get("distribution"))
    if other < safe - tolerances.BEATEN * max(abs(safe), typical):
        note = f"the bound is not reported, since {_BEATEN}"
        return failure(model, method, note, options, other, distribution=fields.get("distribution"))
    safe, other = sorted((float(safe), float(other)))
    closed = is_closed(safe, other, typical, options.tol) and fields.get("distribution") is not None
    if not is_closed(safe, other, typical, tolerances.PRICED_GAP):
        fields["shadow_prices"] = [price * math.nan for price in fields.get("shadow_prices", ())]
    message = ""
    if not closed:
        cause = (
            _cause(note, options) or "the solver's accuracy was not enough; a larger tol, or tighter ranges, may help"
        )
        found = fields.get("distribution") is not None and math.isfinite(other)
        lead = (
            f"the bracket is {other - safe:.2g} wide" if found else "no distribution was found that comes close to it"
        )
        message = f"The bound holds, but {lead}: {cause}."
        fields["attained"] = False
    sign = -1 if model.upward else 1
    lower, upper = sorted((sign * safe + 0.0, sign * other + 0.0))
    status = "optimal" if closed else "bracketed"
    return Result(status, sign * safe + 0.0, lower, upper, method=method, message=message, _model=model, **fields)


def _cause(note: str, options: Options) -> str:
    return f"the time limit of {options.time_limit:g} s was reached" if options.is_late else note


def failure(model: Model, method: str, note: str, options: Options, other: float = math.inf, **fields: Any) -> Result:
    """No safe end. A distribution that fits is still returned, with the end `other` that it reaches."""
    cause = _cause(note, options) or "the solver's multipliers did not pass the check; finite ranges usually help"
    result = Result("failed", method=method, message=f"No bound could be established: {cause}.", _model=model)
    if fields.get("distribution") is None or model.decisions or not math.isfinite(other):
        return result
    end: dict[str, Any] = {"lower": 0.0 - other} if model.upward else {"upper": other + 0.0}
    words = f" The distribution that is returned fits, and reaches {-other if model.upward else other:.9g}."
    return replace(result, message=result.message + words, distribution=fields["distribution"], **end)
