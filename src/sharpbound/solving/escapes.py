"""Evidence that a task in several variables is unbounded, where no exact program gives a ray.

Spreading one atom of a feasible distribution along a line, while the others stay, is a moment problem in
one variable. If that is unbounded, so is the task.
"""

import itertools
import math

from sharpbound.algebra.forms import Form, Substitution, combine, maximum, power, single
from sharpbound.analysis.scaling import normalised
from sharpbound.analysis.task import Law, Row, Target, Task
from sharpbound.evidence.reached import evaluator
from sharpbound.recovery.joining import join
from sharpbound.solving.options import Options
from sharpbound.solving.univariate import Univariate

_TRIES = 40


def escapes_along_a_line(task: Task, law: Law, options: Options) -> bool:
    has_lengths = any(term.kind == "norm" for row in task.rows for term in row.form.nonlinear)
    if has_lengths or any(constraint.relation == "psd" for constraint in task.support):
        return False
    anchors = {variable for samples in task.samples for variable in samples.variables}
    joint = join(law)
    at, atom = evaluator(joint), int(joint.weights.argmax())
    start = dict(zip(joint.variables, joint.points[atom].tolist()))
    reach = 1 + max(map(abs, start.values()))
    levels = [float(at.value(row.form)[atom]) for row in task.rows]
    slacks = [max(-joint.weights @ at.value(row.form), 0) / joint.weights[atom] for row in task.rows]
    loose = [v for v, (low, high) in task.ranges.items() if math.isinf(high - low) and v not in anchors]
    pairs = ({i: 1.0, j: sign} for i, j in itertools.combinations(loose, 2) for sign in (1.0, -1.0))
    for direction in itertools.islice(
        itertools.chain(({v: 1.0} for v in loose), [dict.fromkeys(loose, 1.0)], pairs), _TRIES
    ):
        if not direction or options.seconds_left() < 0:
            break
        move = Substitution({v: Form({0: direction[v]} if v in direction else None, start[v]) for v in start})
        rows = tuple(
            Row(_cautious(row.form, move, reach) - level - slack, "<=")
            if row.kind == "<="
            else Row(move(row.form) - level, "==")
            for row, level, slack in zip(task.rows, levels, slacks)
        )
        ends = [sorted((end - start[v]) * sign for end in task.ranges[v]) for v, sign in direction.items()]
        support = tuple(c._replace(forms=(move(c.forms[0]),)) for c in task.support if c.variables & direction.keys())
        within = max(low for low, _ in ends), min(high for _, high in ends)
        line, _ = normalised(
            Task(_cautious(task.objective, move, reach), tuple(r for r in rows if r.form.terms), support, {0: within})
        )
        if Univariate(line, options, Target(1e-3)).solve().verdict == "unbounded":
            return True
    return False


def _cautious(form: Form, move: Substitution, reach: float) -> Form:
    """The form along the line, raised by more than the rounding of high powers that cancel there."""
    moved = [(abs(form.terms[term]), move(single(term)).degree) for term in form.nonlinear]
    high = [(size, degree) for size, degree in moved if degree > 1]
    distance = maximum((single(0), -single(0))) + reach
    margins = [(1e-11 * size, power(distance, degree) - reach**degree) for size, degree in high if len(high) > 1]
    return combine([(1, move(form)), *margins])
