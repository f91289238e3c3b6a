"""CVaR and VaR, reduced to expectations and probabilities.

CVaR(loss, level) is the least over t of t + E[max(loss - t, 0)] / (1 - level). Where the worst case
pushes it up, t is one more decision. Its best case, and VaR, are found by a search over t.
"""

from typing import NamedTuple

from sharpbound.errors import ModelError, located
from sharpbound.lowering.lowering import lower
from sharpbound.model.evaluation import constant_value
from sharpbound.model.expression import DECISION, Node, as_expression, quoted, walk
from sharpbound.model.functions import E, maximum
from sharpbound.model.specification import Model, rewritten
from sharpbound.model.symbols import Decision


class Risk(NamedTuple):
    """An objective that is factor * measure + constant, where no decision can stand for the threshold."""

    measure: Node
    level: float
    factor: float
    constant: float


def reduced(model: Model) -> Model | Risk:
    """The model with a decision for each CVaR's threshold; or the one measure that needs a search."""
    measures = [node for node in walk([model.objective]) if node.op in ("CVaR", "VaR")]
    if not measures:
        return model
    thresholds = {id(node): Decision(model.unused_name(f"_threshold{k}")) for k, node in enumerate(measures)}
    skeleton = rewritten(model.objective, lambda node: thresholds.get(id(node)))
    lowered = lower(model.with_objective("maximin", skeleton, *thresholds.values()), means_first=True)
    form, mean_variables = lowered.task.objective, {}
    for node in measures:
        with located(model.sense):
            number, level = (
                lowered.numbering[thresholds[id(node)].name],
                float(constant_value(node.args[1], model.arrays)),
            )
            if not 0 < level < 1:
                raise ModelError(f"the level of {quoted(node)} must lie strictly between 0 and 1, such as 0.95")
            if any(number in term.variables for term in form.nonlinear):
                raise ModelError(f"{quoted(node)} can only be scaled by a constant and added")
            factor = float(form.terms.get(number, 0))
            if node.op == "VaR" or (factor < 0 if model.upward else factor > 0):
                if node.uses & DECISION or model.decisions:
                    raise ModelError(
                        f"{quoted(node)} is not convex in the decisions here; minimax can take the CVaR of a loss. "
                        "Otherwise make the decision a parameter, and sweep it."
                    )
                if len(form.terms) > 1 or not factor:
                    raise ModelError(f"{quoted(node)} can only be scaled and shifted by constants in this direction")
                return Risk(node, level, factor, float(form.constant))
        threshold = thresholds[id(node)]
        mean_variables[id(node)] = threshold + E[maximum(node.args[0] - threshold, 0)] / (
            1 - as_expression(node.args[1])
        )
    objective = rewritten(model.objective, lambda node: mean_variables.get(id(node)))
    return model.with_objective("minimax" if model.upward else "maximin", objective, *thresholds.values())
