"""A second check of every safe end and every `infeasible`, on the user's own trees.

The multipliers claim that the Lagrangian is at least the bound at every outcome of the support. `refutation` looks
for an outcome where it is not. That proves nothing, but it needs no trust: this folder imports only the model
language, so a fault in the lowering, the scaling, the cells or a program cannot hide from it by being repeated.
"""

import math

import numpy as np

from sharpbound import tolerances
from sharpbound.evidence.second_check.claim import Claim
from sharpbound.evidence.second_check.lagrangian import Lagrangian
from sharpbound.evidence.second_check.mixtures import best_mixture
from sharpbound.evidence.second_check.probes import Probes, search

__all__ = ["Claim", "refutation"]

_SUSPECTS = 8  # the lowest probes, which are evaluated again with care
_COMPANIONS = 16  # other probes that a mixture may use, beyond two for each condition
_MOST_CONDITIONS = 40  # past this, a linear program in fractions is too slow for a check


def refutation(claim: Claim) -> str:
    """Why the claim is false, or "" if nothing was found against it."""
    with np.errstate(all="ignore"):
        return _refutation(claim)


def _refutation(claim: Claim) -> str:
    lagrangian = Lagrangian(claim)
    probes = search(lagrangian)
    if not len(probes.values):
        return ""
    if lagrangian.transport is not None:
        return _coupling(lagrangian, probes)
    suspects = np.flatnonzero(probes.values < lagrangian.floor)
    if suspects.size and lagrangian.is_conclusive and (found := _outcome(lagrangian, probes.lowest(_SUSPECTS))):
        return found
    if claim.bound == math.inf or (suspects.size and not lagrangian.is_conclusive):
        return _mixture(lagrangian, probes)
    return ""


def _outcome(lagrangian: Lagrangian, points: np.ndarray) -> str:
    values = lagrangian.upper_values(points)
    if not (values < lagrangian.floor).any():
        return ""
    return f"its multipliers fail at the outcome {lagrangian.describe(points[np.nanargmin(values)])}"


def _coupling(lagrangian: Lagrangian, probes: Probes) -> str:
    """In a Wasserstein ball each observation moves to its own best outcome, and the claim is about their mean."""
    best, costs = lagrangian.best_moves(probes.points, probes.values)
    if not lagrangian.is_conclusive or not (probes.values[best] + costs).mean() < lagrangian.floor:
        return ""
    used, which = np.unique(best, return_inverse=True)
    values = lagrangian.upper_values(probes.points[used])[which] + costs * (1 + tolerances.CHECK_TERMS)
    return "its multipliers fail when the observations are moved" if values.mean() < lagrangian.floor else ""


def _mixture(lagrangian: Lagrangian, probes: Probes) -> str:
    """Where multipliers say too little, only a distribution that fits exactly and beats the bound refutes it."""
    claim = lagrangian.claim
    conditions = sum(part.size for part in claim.multipliers)
    if conditions > _MOST_CONDITIONS:
        return ""
    others = probes.points[:: max(1, len(probes.points) // (_COMPANIONS + 2 * conditions))]
    points = np.unique(np.vstack([lagrangian.atoms, probes.lowest(_SUSPECTS), others]), axis=0)
    found = best_mixture(claim, lagrangian.outcomes(points))
    if found is None:
        return ""
    if claim.bound == math.inf:
        return "a distribution meets every condition exactly"
    reached = float(found.value)
    return f"a distribution that fits reaches {claim.sign * reached:.9g}" if reached < lagrangian.floor else ""
