"""A Wasserstein ball and nothing else, with affine pieces on a box.

For a price of transport each observation moves to where its Lagrangian is least, which for an affine piece is a closed
form in arrays. The mean of those least values, less the price of the radius, is a bound, and one price is the best.
The box seldom binds. Without it, decisions come from a program with one row for each observation and piece.
"""

from dataclasses import replace

import numpy as np

from sharpbound.algebra.forms import ZERO
from sharpbound.evidence.reached import witness
from sharpbound.evidence.transport import Moves
from sharpbound.methods.protocol import Job, Method
from sharpbound.methods.transport.decisions import propose
from sharpbound.methods.transport.moving import couplings, law_of
from sharpbound.task.affine import affine_pieces
from sharpbound.task.options import Options
from sharpbound.task.regions import Region, restricted
from sharpbound.task.separation import blocks
from sharpbound.task.task import Bracket, Task


def _boxed(task: Task) -> Task | None:
    """The task with its support as ranges, if that is a closed box."""
    if not task.support:
        return task
    if not all(c.relation == ">=" and c.forms[0].is_affine and len(c.forms[0].terms) == 1 for c in task.support):
        return None
    region = restricted(Region(ZERO, {}, task.ranges), task.support, test=False)
    return None if region is None else replace(task, ranges=dict(region.box), support=())


def _takes(whole: Task, options: Options) -> bool:
    ball = whole.samples[0].ball if whole.samples else None
    if ball is None or len(whole.rows) != 1 or not options.is_default or not ball.factor > 0:
        return False
    if (task := _boxed(whole)) is None:
        return False
    low, high = np.array([task.ranges.get(variable, (0.0, -1.0)) for variable in ball.variables]).T
    is_inside = bool(((low <= ball.centres) & (ball.centres <= high)).all())
    return is_inside and ball.radius > 0 and len(task.ranges) == 2 * len(ball.variables) and len(blocks(task)) == 1


def _improve(job: Job) -> None:
    task, ball = _boxed(job.task), job.task.samples[0].ball
    assert task is not None and ball is not None
    if (lines := affine_pieces(task.objective, ball.variables)) is None or not lines.slopes.any():
        return
    job.method, moves = METHOD.name, Moves(task, ball, lines.slopes, lines.levels)
    for price, coupling in couplings(moves):
        found = coupling and witness(job.task, blocks(job.task), law_of(task, coupling))
        found = found and coupling and replace(found, attained=coupling.is_attained)
        if job.offer(Bracket(moves.safe_bound(price), np.array([price / ball.factor]), found)):
            return


METHOD: Method = Method("transport", 1, _takes, _improve, propose=lambda task: propose(_boxed(task) or task))
