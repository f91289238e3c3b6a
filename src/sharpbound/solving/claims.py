"""A bracket's safe end in the user's terms, for the second check and for the shadow prices."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sharpbound import tolerances
from sharpbound.evidence.second_check import Claim
from sharpbound.model.evaluation import Readings
from sharpbound.model.specification import Model
from sharpbound.scaling.preparation import Prepared
from sharpbound.task.task import Bracket


def claim_of(
    prepared: Prepared,
    multipliers: np.ndarray | None,
    bound: float = math.inf,
    decisions: Mapping[str, Any] | None = None,
    atoms: Mapping[str, np.ndarray] | None = None,
    readings: Readings | None = None,
) -> Claim:
    """Without a `bound`, the claim that no distribution fits."""
    model, rows = prepared.model, prepared.lowered.task.rows
    arrays = [np.zeros(c.args[0].shape if c.op == "psd" else (len(c.data), *c.shape)) for c in model.given]
    if multipliers is not None:
        for row, value in zip(rows, (prepared.scaled.unscaled_multipliers(multipliers) * prepared.size).tolist()):
            assert row.origin is not None
            entry, link = row.origin.entry, row.origin.link
            arrays[entry].flat[link * math.prod(model.given[entry].shape) + row.origin.number] += (
                row.origin.weight * value
            )
    variables = [*model.randoms, *model.auxiliaries]
    centres, scales = _units(prepared, variables)
    return Claim(
        model,
        {**model.arrays, **(decisions or {})},
        bound,
        arrays,
        prepared.lowered.levels,
        prepared.typical,
        bool(prepared.confined or (prepared.lowered.unpriced and not prepared.task.samples)),
        variables,
        centres,
        scales,
        atoms,
        readings or model.readings,
        prepared.has_near_misses,
    )


def verdict_claim(prepared: Prepared, bracket: Bracket) -> Claim:
    """That no distribution fits; or with a note, that no decision does, which makes `subject_to` the support."""
    claim, model = claim_of(prepared, bracket.multipliers), prepared.model
    if not bracket.note:
        return claim
    centres, scales = _units(prepared, model.decisions)
    choosing = replace(model, given=(), support=model.subject_to)
    return replace(claim, model=choosing, multipliers=[], variables=model.decisions, centres=centres, scales=scales)


def _units(prepared: Prepared, variables: list[Any]) -> np.ndarray:
    numbering, units = prepared.lowered.numbering, prepared.scaled.units
    listed = [units[numbering[v.name] + k] for v in variables for k in range(math.prod(v.shape))]
    return np.array([(float(unit.centre), unit.scale) for unit in listed]).T


def shadow_prices(model: Model, prepared: Prepared, multipliers: np.ndarray | None, safe: float) -> list[Any]:
    """NaN where conditions confine a variable to a few points or a subspace: the value need not have a slope there."""
    if multipliers is None:
        return []
    significant = multipliers * (np.abs(multipliers) > tolerances.ROUNDING * np.abs(multipliers).max(initial=abs(safe)))
    unscaled = prepared.scaled.unscaled_multipliers(significant) * prepared.size * prepared.sign
    shapes = [condition.args[0].shape if condition.op == "psd" else condition.shape for condition in model.given]
    prices = [np.zeros(math.prod(shape)) for shape in shapes]
    confined = prepared.confined
    for row, multiplier in zip(prepared.lowered.task.rows, unscaled.tolist()):
        assert row.origin is not None
        unknown = row.origin.entry in prepared.lowered.unpriced or (confined and confined & row.form.variables)
        prices[row.origin.entry][row.origin.number] += math.nan if unknown else multiplier * float(row.origin.slope)
    found = []
    for condition, shape, values in zip(model.given, shapes, prices):
        array = values.reshape(shape) + 0.0
        found.append(float(array) if not shape else (array + array.T) / 2 if condition.op == "psd" else array)
    return found
