"""Turning a solver's approximate multipliers into a bound that holds.

If z lies in the cone and A'z + c = 0, then every feasible x has c'x >= -b'z. A solver meets the equation
only roughly, and its error would be multiplied by moments that may be unbounded. So z is written as a
square, which keeps it in the cone, and Gauss-Newton steps drive each column's residual down to the
rounding of that column's own terms. What is left beyond that is charged to the bound at the largest size
that the column's variable can have. If it has none, the multipliers prove nothing.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from sharpbound import clock, tolerances
from sharpbound.conic import jordan
from sharpbound.conic.linear import least_norm
from sharpbound.conic.program import Cone, Program

_SMALL_LATE = 1e-3  # terms that may be set to 0: after a few steps,
_SMALL = 1e-13  # and from the first
_SMALL_COLUMN = 0.02  # of the largest
_ROOM = 1e-10  # of the terms of a column
_DIVERGED = 1e10
_NO_TERMS = 1e-150  # floors that keep quotients finite
_NO_SHARE = 1e-100


def repaired(program: Program, z: np.ndarray) -> np.ndarray | None:
    """Multipliers near z that are in the cone and give a finite `lower_bound`, or None."""
    transposed, free = sparse.csr_array(program.A.T), jordan.free_rows(program)
    sizes = abs(transposed)
    root = jordan.spectral(program, z, lambda values: np.sqrt(np.maximum(values, 0)))
    zeroed = np.zeros(len(z), dtype=bool)
    history: list[float] = []
    best, least = None, math.inf
    for step in range(40):
        clock.check()
        root[zeroed] = 0
        times_root = jordan.multiplication(program, root, free=0.5)
        z = np.where(free, root, times_root @ root)
        residual = transposed @ z + program.c
        terms = sizes @ jordan.magnitudes(program, z) + np.abs(program.c)
        charges = _charges(program, residual, terms)
        if charges.sum() < least:
            best, least = z, charges.sum()
        failing = ~(charges <= tolerances.ROUNDING)
        if not failing.any():
            break
        history.append(float(np.abs(residual[failing]).max()))
        stalled = len(history) > 5 and history[-1] > 0.3 * min(history[:-3])
        # Small terms that refuse to cancel belong to multipliers that have to be exactly 0.
        small = _SMALL_LATE if step >= 3 else _SMALL
        stuck = failing & (program.c == 0) & (terms <= small) & (stalled | (np.abs(residual) >= 0.1 * terms))
        newly = jordan.dependants(program, zeroed | ((sizes.T @ stuck.astype(float) > 0) & (np.abs(z) <= small)))
        if (newly != zeroed).any():
            zeroed = newly
            history.clear()
            continue
        if stalled or not history[-1] < _DIVERGED:
            break
        reach = (~zeroed).astype(float)
        worst = np.where(failing, np.abs(residual), 0).argmax()
        is_fine = history[-1] <= _SMALL * terms.max() and terms[worst] <= _SMALL_COLUMN * terms.max()
        if is_fine:  # only small columns are left, so move each entry by its own size
            tightest = (sparse.diags_array(1 / np.maximum(terms, _NO_TERMS)) @ sizes).max(axis=0).toarray().ravel()
            reach *= np.where(free, 1 / np.maximum(tightest, _NO_SHARE), jordan.magnitudes(program, root))
        residual *= np.abs(residual) > tolerances.DUAL_RESIDUAL * terms / 2  # the rest is the rounding of long sums
        root = root - reach * least_norm(transposed @ (2 * times_root) @ sparse.diags_array(reach), residual)
    return best


def lifted(program: Program, z: np.ndarray) -> np.ndarray:
    """Multipliers with some room in each inequality, so that `repaired` can move those that are nearly 0."""
    sizes = abs(sparse.csr_array(program.A))
    terms = sizes.T @ jordan.magnitudes(program, z) + np.abs(program.c)
    tightest = (sizes @ sparse.diags_array(1 / np.maximum(terms, _NO_TERMS))).max(axis=1).toarray().ravel()
    room = np.zeros(len(z))
    for cone, rows in program.blocks():
        if cone.kind == "nonnegative":
            np.divide(_ROOM, tightest[rows], out=room[rows], where=tightest[rows] > 0)
    return z + room


def _charges(program: Program, residual: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The most that each column's residual can cost, where it is more than rounding."""
    with np.errstate(all="ignore"):
        charges = np.nan_to_num(np.abs(residual) * program.limits, nan=math.inf, posinf=math.inf)
    return np.where(np.abs(residual) <= tolerances.DUAL_RESIDUAL * terms, 0, charges)


def lower_bound(program: Program, z: np.ndarray, x: np.ndarray) -> float:
    """The bound that multipliers in the cone give, less their residual, and their rounding at a point like x."""
    sizes = jordan.magnitudes(program, z)
    residual, terms = program.A.T @ z + program.c, abs(program.A).T @ sizes + np.abs(program.c)
    rounding = tolerances.ROUNDING * (np.abs(program.b) @ sizes) + (
        np.abs(residual) + tolerances.ROUNDING * terms
    ) @ np.abs(x)
    return float(-program.b @ z - rounding - _charges(program, residual, terms).sum())


def proves_infeasible(program: Program, z: np.ndarray) -> np.ndarray | None:
    """Multipliers near z that show that no x is feasible, or None."""
    if not program.b @ z < 0:
        return None
    costless = replace(program, c=0 * program.c)
    fixed = repaired(costless, z / np.abs(z).max())
    return fixed if fixed is not None and lower_bound(costless, fixed, np.full(len(program.c), 100.0)) > 0 else None


def proves_unbounded(program: Program, x: np.ndarray) -> bool:
    """Whether a direction near x keeps every feasible point feasible and lowers the cost."""
    conic = np.flatnonzero(~jordan.free_rows(program))
    slacks = sparse.eye_array(len(program.b), format="csr")[conic]
    dual = Program(
        np.zeros(len(program.b)),
        sparse.vstack([program.A.T, slacks], format="csc"),
        np.r_[program.c, np.zeros(len(conic))],
        (Cone("zero", 1, len(x)), *(cone for cone in program.cones if cone.kind != "zero")),
    )
    return proves_infeasible(dual, np.r_[x, -(program.A @ x)[conic]]) is not None
