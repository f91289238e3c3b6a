"""The textbook program, which `method="sos"` asks for: one moment matrix over all variables for each piece.

It is exact on the convex class, because Jensen's inequality holds for an SOS-convex polynomial under any linear
functional with a semidefinite moment matrix. It is kept for its multipliers, which are a sum-of-squares certificate.
"""

import math
from collections.abc import Iterator

from sharpbound.conic.program import Builder
from sharpbound.errors import ModelError
from sharpbound.methods.dense.certificate import sos_certificate
from sharpbound.methods.dense.moments import DenseMoments
from sharpbound.methods.following import follow
from sharpbound.methods.protocol import Job, Method
from sharpbound.programs.moments import degree_of
from sharpbound.programs.plans import Plan
from sharpbound.task.options import Options
from sharpbound.task.regions import OutsideClass, Region, regions
from sharpbound.task.separation import blocks
from sharpbound.task.task import Task


def _plans(task: Task, options: Options) -> Iterator[Plan]:
    (block,) = blocks(task, whole=True)
    try:
        if task.samples:
            raise OutsideClass("wasserstein(...) is not a moment condition")
        found = regions(task, block, "sos")
    except OutsideClass as error:
        raise ModelError(f"method 'sos' needs a piecewise SOS-convex model, but {error}. Use method 'auto'.") from None
    degree = 2 * math.ceil(max(map(degree_of, found), default=2) / 2)

    def writer(builder: Builder, region: Region) -> DenseMoments:
        return DenseMoments(builder, region.box, degree)

    yield Plan(METHOD.name, task, [(block, found)], writer, certify=sos_certificate)


def _improve(job: Job) -> None:
    follow(job, next(_plans(job.task, job.options)))
    job.is_exhausted = False  # a Gram matrix that has to be singular may not pass the check


METHOD: Method = Method("sos", 2, lambda task, options: options.method == METHOD.name, _improve, _plans)
