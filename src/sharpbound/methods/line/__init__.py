"""One variable: any piecewise polynomials and events, on any union of intervals.

It is a linear program whose columns are the points of the support, solved by the exchange method and polished by
Newton's method. For any multipliers the least value of the Lagrangian is a bound, and on each cell that is at an end
or at a root of the derivative. `single` proposes atoms with care for one task, and `batch` quickly for many rows; both
use one `Table`, and `evidence/line.py` checks both.
"""

from collections.abc import Mapping

import numpy as np

from sharpbound.methods.line.single import Univariate
from sharpbound.methods.protocol import Batching, Job, Method
from sharpbound.methods.rows import Answers
from sharpbound.model.specification import Model


def _improve(job: Job) -> None:
    """A guess from a conic program, where one is cheap or asked for, often needs only Newton's method."""
    line = Univariate(job.task, job.target)
    for guess in job.guesses:
        job.best = job.best.best_with(line.from_guess(guess.law[0], guess.multipliers))
        if job.is_closed:
            job.method = guess.method
            return
    job.method, job.is_exhausted = job.method or METHOD.name, True
    job.offer(line.solve())


def _may_batch(model: Model, columns: Mapping[str, np.ndarray]) -> bool:
    """Whether the model has one random number, and the columns leave its trees as they are."""
    if len(model.randoms) != 1 or model.randoms[0].shape or model.auxiliaries:
        return False
    same = all(array.dtype != object and array.shape[1:] == model.values[name].shape for name, array in columns.items())
    return same and model.structural.isdisjoint(columns)


def _solve_batch(model: Model, columns: Mapping[str, np.ndarray], tol: float, enough: float) -> Answers | None:
    from sharpbound.methods.line.batch.solver import solve_batch  # a single solve starts faster without it

    return solve_batch(model, columns, tol, enough)


METHOD: Method = Method(
    "univariate", 3, lambda task, options: task.is_univariate, _improve, batch=Batching(_may_batch, _solve_batch)
)
