"""One variable: any piecewise polynomials and events, on any union of intervals.

It is a linear program whose columns are the points of the support, solved by the exchange method and polished by
Newton's method. For any multipliers the least value of the Lagrangian is a bound, and on each cell that is at an end
or at a root of the derivative.
"""

from sharpbound.methods.line.single import Univariate
from sharpbound.methods.protocol import Job, Method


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


METHOD: Method = Method("univariate", lambda task, options: task.is_univariate, _improve)
