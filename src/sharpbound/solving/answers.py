"""From a bracket in scaled terms to the user's result."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sharpbound.analysis.task import Bracket, Law
from sharpbound.evidence.verification import value_if_feasible
from sharpbound.model.distribution import Distribution
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Variable
from sharpbound.recovery.joining import join
from sharpbound.solving.options import Options
from sharpbound.solving.preparation import Prepared
from sharpbound.solving.sos_certificate import sos_certificate


class Reached(NamedTuple):
    distribution: Distribution
    value: float
    size: float
    terms: float  # the same, counting what cancels within one outcome


def answer(
    model: Model,
    prepared: Prepared,
    bracket: Bracket,
    decision: dict[int, float] | None,
    laws: Sequence[Law],
    options: Options,
) -> Result:
    """`model` is the user's own; the prepared one may have gained decisions that stand for a CVaR's threshold."""
    sign, offset, size = prepared.sign, prepared.scaled.offset, prepared.size

    def unscaled(value: float, direction: int) -> float:
        return offset + size * value + direction * 5e-16 * (abs(offset) + size * abs(value))

    decisions = _decisions(model, prepared, decision) if decision is not None else {}
    if bracket.safe == -math.inf or (model.decisions and not decisions):
        return failure(model, bracket.method, bracket.note, options)
    reached = _best_law(model, prepared, laws, decisions)
    safe, other = unscaled(bracket.safe, -1), math.inf
    if prepared.typical < 1e-3 * size:  # a steep function can hide much within the rounding of a breakpoint
        safe -= 3e-14 * size
    if model.decisions and bracket.witness:
        other = unscaled(bracket.reached, 1)
    elif reached and bracket.witness:
        charge = 0.0 if prepared.task.choices else size * (bracket.reached - bracket.witness.value)
        other = sign * reached.value + charge + 1e-14 * reached.size
        if safe - 1e-15 * reached.terms <= other < safe:  # the user's own expression cancels to rounding
            other = unscaled(bracket.reached, 1)
    fields: dict[str, Any] = {
        "attained": bool(reached and bracket.witness and bracket.witness.attained),
        "decisions": decisions,
        "shadow_prices": _shadow_prices(model, prepared, bracket),
        "distribution": reached and reached.distribution,
        "sos_certificate": sos_certificate(prepared, *bracket.certificate)
        if bracket.certificate and not decision
        else None,
    }
    return judged(model, safe, other, prepared.typical, bracket.method, bracket.note, options, **fields)


def judged(
    model: Model, safe: float, other: float, typical: float, method: str, note: str, options: Options, **fields: Any
) -> Result:
    """The result for a bracket [safe, other] of the value to be minimised. Every status is decided here."""
    if other < safe - 1e-9 * max(abs(safe), typical):
        return failure(
            model, method, "a distribution beat the bound by more than rounding, so neither is reported", options
        )
    safe, other = min(safe, other), max(safe, other)
    size = typical if safe <= 0 <= other else abs(safe)
    closed = other - safe <= options.tol * size and fields.get("distribution") is not None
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
    return f"the time limit of {options.time_limit:g} s was reached" if options.seconds_left() < 0 else note


def failure(model: Model, method: str, note: str, options: Options) -> Result:
    cause = _cause(note, options) or "the solver's multipliers did not pass the check; finite ranges usually help"
    return Result("failed", method=method, message=f"No bound could be established: {cause}.", _model=model)


def _in_user_units(model: Model, prepared: Prepared, variable: Variable, columns: np.ndarray, tidy: bool) -> np.ndarray:
    """One row for each atom. With `tidy`, an entry that is a short decimal but for rounding becomes that decimal."""
    first = prepared.lowered.numbering[variable.name]
    numbers = range(first, first + columns.shape[1])
    units, scaled = (
        prepared.scaled.units,
        prepared.task.ranges if first in prepared.task.ranges else prepared.task.choices,
    )
    centres, scales, low, high = np.array([(float(units[v].centre), units[v].scale, *scaled[v]) for v in numbers]).T
    values = centres + scales * columns
    if tidy:
        digits = np.clip(8 - np.floor(np.log10(scales)), -22, 22)
        up, down = 10.0 ** np.maximum(digits, 0), 10.0 ** np.maximum(-digits, 0)
        with np.errstate(all="ignore"):
            short = np.round(values * up / down) * down / up + 0.0
            close = np.abs(short - values) <= 1e-12 * scales * (1 + np.abs(columns)) + 1e-15 * np.abs(values)
        values = np.where(close, short, values)
    lower, upper = (end.ravel() for end in model.range_of(variable))
    values = np.where((columns <= low) & (low < high), lower, np.where((columns >= high) & (low < high), upper, values))
    return np.clip(values, lower, upper).reshape(len(columns), *variable.shape)


def _decisions(model: Model, prepared: Prepared, decision: dict[int, float]) -> dict[str, Any]:
    found = {}
    for variable in model.decisions:
        first = prepared.lowered.numbering[variable.name]
        row = np.array([[decision[first + k] for k in range(math.prod(variable.shape))]])
        value = _in_user_units(model, prepared, variable, row, tidy=False)[0]
        found[variable.name] = value if variable.shape else float(value)
    return found


def _renderings(model: Model, prepared: Prepared, law: Law) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray]]:
    joint = join(law)
    position = {variable: k for k, variable in enumerate(joint.variables)}
    columns = {}
    for variable in (*model.randoms, *model.auxiliaries):
        first = prepared.lowered.numbering[variable.name]
        columns[variable] = joint.points[:, [position[first + k] for k in range(math.prod(variable.shape))]]
    for tidy in (True, False):
        yield {v.name: _in_user_units(model, prepared, v, own, tidy) for v, own in columns.items()}, joint.weights


def _best_law(model: Model, prepared: Prepared, laws: Sequence[Law], decisions: dict[str, Any]) -> Reached | None:
    """The first rendering of the first law that fits, unless a later one is really better."""
    best, fixed = None, {**model.arrays, **decisions}
    for law in laws:
        for outcomes, weights in _renderings(model, prepared, law):
            if (found := value_if_feasible(model, fixed, outcomes, weights)) is None:
                continue
            if best is None or prepared.sign * (best.value - found[0]) > 1e-10 * best.size:
                points = {variable.name: outcomes[variable.name] for variable in model.randoms}
                best = Reached(Distribution(*_merged(points, weights), fixed), *found)
            if not prepared.lowered.has_jumps:
                break
    return best


def _merged(points: dict[str, np.ndarray], weights: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Atoms in order of their first entry, with equal ones merged and weightless ones dropped."""
    rows = np.hstack([values.reshape(len(weights), -1) for values in points.values()])
    totals: dict[bytes, list] = {}
    for atom in np.argsort(rows[:, 0], kind="stable").tolist():
        if weights[atom] > 0:
            totals.setdefault(rows[atom].tobytes(), [atom, 0.0])[1] += weights[atom]
    kept = [atom for atom, _ in totals.values()]
    return {name: values[kept] for name, values in points.items()}, np.array([total for _, total in totals.values()])


def _shadow_prices(model: Model, prepared: Prepared, bracket: Bracket) -> list[Any]:
    """NaN where a condition pins a variable to a few points, for there the value need not have a slope."""
    if bracket.multipliers is None:
        return []
    noise = 1e-15 * np.abs(bracket.multipliers).max(initial=abs(bracket.safe))
    significant = bracket.multipliers * (np.abs(bracket.multipliers) > noise)
    multipliers = prepared.scaled.unscaled_multipliers(significant) * prepared.size * prepared.sign
    shapes = [condition.args[0].shape if condition.op == "psd" else condition.shape for condition in model.given]
    prices = [np.zeros(math.prod(shape)) for shape in shapes]
    pinned = {variable for variable, unit in prepared.scaled.units.items() if unit.pinned}
    pinned.update(*(c.variables for c in prepared.task.support if c.relation == "event" and not c.place))
    for row, multiplier in zip(prepared.lowered.task.rows, multipliers.tolist()):
        assert row.origin is not None
        unknown = pinned and not pinned.isdisjoint(row.form.variables)
        prices[row.origin.entry][row.origin.number] += math.nan if unknown else multiplier * float(row.origin.slope)
    found = []
    for condition, shape, values in zip(model.given, shapes, prices):
        array = values.reshape(shape) + 0.0
        found.append(float(array) if not shape else (array + array.T) / 2 if condition.op == "psd" else array)
    return found
