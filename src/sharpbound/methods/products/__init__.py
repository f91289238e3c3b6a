"""Many products, each with one random number and its own decisions, that share at most a few linear budgets.

For given prices of the budgets the products are separate, and those that are written alike are one batch. Their best
values plus the priced budgets bound what any decision achieves. The worst case is concave in the decisions, so a
mixture of the decisions found at several prices is at least as good as that mixture of their safe ends; one that
meets the budgets gives the safe end.
"""

import math

from sharpbound.methods.protocol import Engine, Method
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.task.options import Options

_FEWEST = 50  # products


def _reduce(model: Model, options: Options, engine: Engine) -> Result | None:
    if sum(math.prod(variable.shape) for variable in model.randoms) < _FEWEST or model.auxiliaries:
        return None
    from sharpbound.methods.products.solver import solve  # a small model starts faster without it

    return solve(model, options, engine)


METHOD: Method = Method("products", 3, lambda task, options: False, lambda job: None, reduce=_reduce)
