"""Explaining `infeasible` and `unbounded` in the user's own words."""

import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from sharpbound import clock
from sharpbound.algebra.forms import ZERO
from sharpbound.errors import shorten
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.scaling.preparation import Prepared
from sharpbound.scaling.scaling import scale
from sharpbound.scaling.units import choose_units
from sharpbound.solving.bounds import bound
from sharpbound.task.options import Options
from sharpbound.task.separation import parts
from sharpbound.task.task import Bracket, Target, Task

Condition = tuple[int, int]  # an entry of `given`, and one number within it (-1 for all)
_SUBSETS = 120  # how many smaller sets are tried, once no single condition can be dropped
_WEIGHTY = 1e-8  # of the largest multiplier
_ROUGH = 1e-3  # the tolerance of a solve that only looks for a conflict


def verdict(model: Model, prepared: Prepared, bracket: Bracket, options: Options) -> Result:
    if bracket.verdict == "infeasible":
        message = f"{bracket.note.capitalize()}." if bracket.note else _Conflict(prepared, options).message(bracket)
        return Result("infeasible", method=bracket.method, message=message, _model=model)
    value = prepared.sign * (math.inf if bracket.note else -math.inf)
    cause = f"{bracket.note}; give them finite ranges or a budget" if bracket.note else _missing(prepared, bracket)
    return Result(
        "unbounded",
        value,
        value,
        value,
        method=bracket.method,
        message=f"No finite bound exists: {cause}.",
        _model=model,
    )


def _missing(prepared: Prepared, bracket: Bracket) -> str:
    task = prepared.task
    involved = {v for marginal in (bracket.witness.law if bracket.witness else ()) for v in marginal.variables}
    loose = {v for v in involved & task.objective.variables if math.isinf(task.ranges[v][1] - task.ranges[v][0])}
    for row in task.rows:  # a variable whose own moment grows as fast as the objective is not to blame
        limited = row.form.is_polynomial and row.form.degree >= task.objective.degree and row.form.degree % 2 == 0
        loose -= row.form.variables if limited and len(row.form.variables) == 1 and row.form.nonlinear else set()
    numbering, randoms = prepared.lowered.numbering, prepared.model.randoms
    names = [r.name for r in randoms if any(0 <= v - numbering[r.name] < math.prod(r.shape) for v in loose)]
    names = names or [variable.name for variable in randoms]
    degree = 2 * max(1, math.ceil(task.objective.degree / 2))
    return (
        f"nothing limits how far {' and '.join(names[:4])} can spread. Give a finite range, "
        f"or an upper limit on a moment such as E[{names[0]}^{degree}]"
    )


class _Conflict:
    """Finds a smallest set of conditions that no distribution meets, by solving subsets of them."""

    def __init__(self, prepared: Prepared, options: Options) -> None:
        self.prepared, self.options = prepared, replace(options, method="auto", solver="clarabel")
        self.task = replace(prepared.lowered.task, objective=ZERO, choices={}, subject_to=())
        self.rows: dict[Condition, list[int]] = defaultdict(list)
        whole = {
            row.origin.entry for row in self.task.rows if row.origin and (row.kind == "psd" or not row.origin.slope)
        }
        for index, row in enumerate(self.task.rows):
            assert row.origin is not None
            self.rows[row.origin.entry, -1 if row.origin.entry in whole else row.origin.number].append(index)

    def message(self, bracket: Bracket) -> str:
        model, conflict = self.prepared.model, self._smallest(bracket)
        within = "the ranges and `support`" if model.support else "the ranges"
        if not conflict:
            listed = "; ".join(shorten(model.text("support", k)) for k in range(min(len(model.support), 6)))
            return f"No outcome lies within the ranges and meets `support`: {listed}."
        numbers: dict[int, list[int]] = defaultdict(list)
        for entry, index in conflict:
            numbers[entry] += [index] if index >= 0 and model.given[entry].shape else []
        named = [
            f"given[{entry}] `{shorten(model.text('given', entry))}`" + _entries(indices, model.given[entry].shape)
            for entry, indices in sorted(numbers.items())
        ]
        together = "meets" if len(conflict) == 1 else "meets these conditions together:"
        return f"No distribution within {within} {together} {'; '.join(named)}."

    def _smallest(self, bracket: Bracket) -> list[Condition]:
        everything = list(self.rows)
        if self._conflicts([]):
            return []
        suspects = everything
        if bracket.multipliers is not None:
            used = self.prepared.scaled.unscaled_multipliers(bracket.multipliers) / self.prepared.scaled.row_factors
            weighty = np.abs(used) > _WEIGHTY * np.abs(used).max(initial=0)
            few = self._completed([condition for condition, rows in self.rows.items() if weighty[rows].any()])
            suspects = few if few and self._conflicts(few) else self._related(few) or everything
        for condition in list(suspects):
            fewer = self._completed([other for other in suspects if other != condition])
            if len(fewer) < len(suspects) and self._conflicts(fewer):
                suspects = fewer
        related = self._related(suspects)
        smaller = (chosen for size in range(1, len(suspects)) for chosen in itertools.combinations(related, size))
        for chosen in itertools.islice(smaller, _SUBSETS):
            if len(subset := self._completed(chosen)) < len(suspects) and self._conflicts(subset):
                suspects = subset
        return suspects

    def _variables(self, condition: Condition) -> frozenset[int]:
        return frozenset().union(*(self.task.rows[index].form.variables for index in self.rows[condition]))

    def _related(self, conditions: Collection[Condition]) -> list[Condition]:
        variables = frozenset().union(*map(self._variables, conditions))
        return [condition for condition in self.rows if variables & self._variables(condition)]

    def _completed(self, conditions: Collection[Condition]) -> list[Condition]:
        """With the means without which a variance would say something else."""
        found = set(conditions)
        for condition in conditions:
            origin = self.task.rows[self.rows[condition][0]].origin
            if origin and origin.needs:
                found.update(other for other in self._related([condition]) if other[0] in origin.needs)
        return sorted(found)

    def _conflicts(self, conditions: Collection[Condition]) -> bool:
        task: Task = self.task.with_rows(sorted(index for condition in conditions for index in self.rows[condition]))
        if not any(samples.variables[0] in row.form.variables for samples in task.samples for row in task.rows):
            anchors = {variable for samples in task.samples for variable in samples.variables}
            task = replace(task, samples=(), support=tuple(c for c in task.support if not c.variables & anchors))
        with contextlib.suppress(clock.TimeUp), clock.limit(self.options.seconds_left()):
            for part, _ in parts(task):
                if part.rows or part.support:
                    scaled = scale(part, choose_units(part, {}), self.prepared.lowered.exact).task
                    if bound(scaled, self.options, Target(_ROUGH)).verdict == "infeasible":
                        return True
        return False


def _entries(indices: list[int], shape: tuple[int, ...]) -> str:
    places = [
        str(list(map(int, np.unravel_index(index, shape)))) if len(shape) > 1 else str(index) for index in indices
    ]
    return f" ({'entry' if len(places) == 1 else 'entries'} {shorten(', '.join(places))})" if places else ""
