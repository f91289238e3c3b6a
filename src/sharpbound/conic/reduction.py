"""Removing the parts of a program whose multipliers have to be 0.

A costless variable that only ever loosens diagonal entries can grow without limit, so those rows and
columns of its matrices constrain nothing. Top moments on an unbounded set are like that. Left in, they
deny the dual an interior, and solvers lose several digits.
"""

import numpy as np
from scipy import sparse

from sharpbound.conic import jordan
from sharpbound.conic.program import Cone, Program, triangle


def idle_rows(program: Program) -> np.ndarray:
    """A mark on each row whose multiplier is 0 in every dual solution, as far as signs show."""
    diagonal = (jordan.spectral(program, 0 * program.b, np.ones_like) > 0.5) & ~_in_soc(program)
    pattern = sparse.csr_array(program.A.T)
    up, down = (pattern > 0).astype(float), (pattern < 0).astype(float)
    idle = np.zeros(len(program.b), dtype=bool)
    while True:
        live = (~idle).astype(float)
        one_sided = (program.c == 0) & ((up @ live == 0) | (down @ live == 0)) & ((up + down) @ (live * ~diagonal) == 0)
        wider = jordan.dependants(program, idle | ((up + down).T @ one_sided.astype(float) > 0))
        if (wider == idle).all():
            return idle
        idle = wider


def _in_soc(program: Program) -> np.ndarray:
    return np.repeat([c.kind == "soc" for c in program.cones], [c.width * c.copies for c in program.cones])


def without(program: Program, idle: np.ndarray) -> Program:
    """The program without its idle rows, and without the variables that only they held."""
    cones: list[Cone] = []
    for cone, rows in program.blocks():
        kept = ~idle[rows].reshape(cone.copies, -1)
        if cone.kind != "psd":
            cones.append(cone._replace(copies=int(kept[:, 0].sum())))
            continue
        first, second, _ = triangle(cone.side)
        for side in kept[:, first == second].sum(axis=1).tolist():
            kind = "psd" if side > 1 else "nonnegative"
            if side and cones and cones[-1][:2] == (kind, side):
                cones[-1] = Cone(kind, side, cones[-1].copies + 1)
            elif side:
                cones.append(Cone(kind, side, 1))
    A = sparse.csc_array(sparse.csr_array(program.A)[~idle])
    columns = np.flatnonzero((np.diff(A.indptr) > 0) | (program.c != 0))
    kept_cones, limits = tuple(c for c in cones if c.copies), np.broadcast_to(program.limits, program.c.shape)
    return Program(program.c[columns], A[:, columns], program.b[~idle], kept_cones, limits[columns])
