"""A model's best decision under one more constraint, a dense second-order cone that stays an array."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from sharpbound import clock
from sharpbound.conic import solvers
from sharpbound.conic.program import ONE, Cone, Program
from sharpbound.model.specification import Model
from sharpbound.scaling.preparation import prepare
from sharpbound.solving import risk
from sharpbound.solving.allowed import allowed
from sharpbound.solving.ladder import plans
from sharpbound.solving.rendering import decisions_in_user_units
from sharpbound.task.options import Options


def within_cone(
    model: Model, options: Options, matrices: Mapping[str, np.ndarray], constant: np.ndarray
) -> tuple[dict[str, Any], np.ndarray] | None:
    """The cone holds constant + the sum of matrices[name] @ decision. The decisions meet the model's own constraints.

    With them come the cone's multipliers. That they are the best is not checked.
    """
    with clock.limit(options.seconds_left()):
        if not isinstance(reduced := risk.reduced(model), Model):
            return None
        prepared = prepare(reduced)
        if (plan := next(plans(prepared.task, options), None)) is None:
            return None
        formulation = plan.formulate()
        assert formulation.dualised is not None
        program, choice = formulation.program, formulation.dualised.choice
        rows = np.arange(len(program.b))[formulation.builder.rows_of(formulation.dualised.equations)]
        block, levels = np.zeros((len(program.b), len(constant))), np.array(constant)
        for name, matrix in matrices.items():
            for variable, column in enumerate(matrix.T, prepared.lowered.numbering[name]):
                unit, ((place, factor),) = prepared.scaled.units[variable], choice.first[variable].items()
                levels += column * (float(unit.centre) + unit.scale * factor * (place == ONE))
                if place != ONE:
                    block[rows[place]] = column * unit.scale * factor
        size = max(np.abs(block).max(), np.abs(levels).max())
        if not 0 < size < math.inf:
            return None
        A = sparse.block_array([[program.A, sparse.csc_array(block / size)], [None, -sparse.eye_array(len(levels))]])
        cones = (*program.cones, Cone("soc", len(levels), 1))
        solution = solvers.solve(
            Program(np.r_[program.c, levels / size], A.tocsc(), np.r_[program.b, 0 * levels], cones)
        )
        if solution.status not in ("solved", "unknown"):
            return None
        decision = allowed(prepared.task, formulation.decision(solution.z))
        return (decisions_in_user_units(prepared, decision), solution.x[len(program.c) :]) if decision else None
