"""The least of many affine pieces on a box, under smooth convex conditions.

Each piece's Lagrangian is smooth and convex, so the compact program's optimality conditions are solved directly by
Newton's method, with no cones. A convex function lies above its tangent planes, which gives the safe end.
"""

from sharpbound.evidence import smooth
from sharpbound.methods.protocol import Job, Method
from sharpbound.methods.smooth.newton import estimates
from sharpbound.task.smooth import as_smooth


def _improve(job: Job) -> None:
    if model := as_smooth(job.task):
        job.method = METHOD.name
        for estimate in estimates(model):
            if estimate is not None and job.offer(smooth.bracket(job.task, model, *estimate)):
                break


METHOD: Method = Method("compact", 1, lambda task, options: options.is_default, _improve)
