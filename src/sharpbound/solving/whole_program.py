"""A model as one conic program, for use outside the library's own solve and check."""

from sharpbound.errors import ModelError
from sharpbound.model.expression import quoted
from sharpbound.model.specification import Model
from sharpbound.programs.plans import Plan
from sharpbound.scaling.preparation import Prepared, prepare
from sharpbound.solving import risk
from sharpbound.solving.ladder import plans
from sharpbound.task.options import Options


def whole_program(model: Model, options: Options) -> tuple[Prepared, Plan]:
    """The exact plan; failing that, the moment hierarchy at `max_order`, or at its lowest order."""
    reduced = risk.reduced(model)
    if isinstance(reduced, risk.Risk):
        raise ModelError(
            f"this bound on {quoted(reduced.measure)} is found by a search, and is not one conic program; "
            "the greatest CVaR is one, and so is P[loss >= t] for a fixed t"
        )
    prepared = prepare(reduced, pin=options.picks_method)
    unrelaxed = (
        plan
        for plan in plans(prepared.task, options)
        if not (plan.relaxation or plan.drops_far_ends or plan.is_partial)
    )
    return prepared, next(unrelaxed) if options.max_order is None else list(unrelaxed)[-1]
