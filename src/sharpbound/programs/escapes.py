"""Evidence that a task in several variables is unbounded, where no exact program gives a ray.

Spreading one atom of a feasible distribution along a line, while the others stay, is a moment problem in
one variable. If that is unbounded, so is the task.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.forms import Form, Substitution, combine, maximum, power, single
from sharpbound.evidence.reached import evaluator
from sharpbound.scaling.scaling import normalised
from sharpbound.task.joining import join
from sharpbound.task.task import Bracket, Law, Marginal, Row, Target, Task

_TRIES = 40
_ROUGHLY = Target(1e-3)


def escapes_along_a_line(
    task: Task, law: Law, solve: Callable[[Task, Target], Bracket], held: Sequence[Form] = ()
) -> bool:
    """The means of the forms in `held` must stay as they are, so that no decision can make up for the fall."""
    has_lengths = any(term.kind == "norm" for row in task.rows for term in row.form.nonlinear)
    if has_lengths or task.is_univariate and not held or any(c.relation == "psd" for c in task.support):
        return False
    starts = [join(law)]
    if not task.rows and not task.support:  # then any point will do, and terms vanish best on the axes
        nearest = np.clip(0.0, *np.array(list(task.ranges.values())).T)
        starts.append(Marginal(tuple(task.ranges), nearest[None], np.ones(1)))
    lines = (line for start in starts for line in _lines(task, start, held))
    return any(solve(line, _ROUGHLY).verdict == "unbounded" for line in lines)


def _lines(task: Task, joint: Marginal, held: Sequence[Form]) -> Iterator[Task]:
    """The tasks in one variable of spreading the heaviest atom along an axis or a diagonal."""
    anchors = {variable for samples in task.samples for variable in samples.variables}
    at, atom = evaluator(joint), int(joint.weights.argmax())
    start = dict(zip(joint.variables, joint.points[atom].tolist()))
    reach, conditions = 1 + max(map(abs, start.values())), [*task.rows, *(Row(form, "==") for form in held)]
    levels = [float(at.value(row.form)[atom]) for row in conditions]
    slacks = [max(-joint.weights @ at.value(row.form), 0) / joint.weights[atom] for row in conditions]
    loose = [v for v, (low, high) in task.ranges.items() if math.isinf(high - low) and v not in anchors]
    pairs = ({i: 1.0, j: sign} for i, j in itertools.combinations(loose, 2) for sign in (1.0, -1.0))
    directions = itertools.chain(({v: 1.0} for v in loose), [dict.fromkeys(loose, 1.0)] * (len(loose) > 1), pairs)
    for direction in itertools.islice(directions, _TRIES):
        move = Substitution({v: Form({0: direction[v]} if v in direction else None, start[v]) for v in start})
        rows = tuple(
            Row(_cautious(row.form, move, reach) - level - slack, "<=")
            if row.kind == "<="
            else Row(move(row.form) - level, "==")
            for row, level, slack in zip(conditions, levels, slacks)
        )
        ends = [sorted((end - start[v]) * sign for end in task.ranges[v]) for v, sign in direction.items()]
        support = tuple(c._replace(forms=(move(c.forms[0]),)) for c in task.support if c.variables & direction.keys())
        within = max(low for low, _ in ends), min(high for _, high in ends)
        objective = _cautious(task.objective, move, reach)
        yield normalised(Task(objective, tuple(row for row in rows if row.form.terms), support, {0: within}))[0]


def _cautious(form: Form, move: Substitution, reach: float) -> Form:
    """The form along the line, raised by more than the rounding of high powers that cancel there."""
    moved = [(abs(form.terms[term]), move(single(term)).degree) for term in form.nonlinear]
    high = [(size, degree) for size, degree in moved if degree > 1]
    distance = maximum((single(0), -single(0))) + reach
    margins = [
        (tolerances.CANCELLED_GROWTH * size, power(distance, degree) - reach**degree)
        for size, degree in high
        if len(high) > 1
    ]
    return combine([(1, move(form)), *margins])
