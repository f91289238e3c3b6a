"""Where the Lagrangian of each piece of a `Smooth` task is least, and how that place moves."""

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.piecewise import differentiate, horner
from sharpbound.task.smooth import CoupledRows, SeparableRows, Smooth

_SETTLED = 1e-9  # the relative step at which a separable search ends
_DAMPING = 1e-14
_FLAT = 1e-30  # the least curvature
_NO_WORSE = 1e-13
_COUPLED_SETTLED = 1e-10


def least_points(model: Smooth, multipliers: np.ndarray, start: np.ndarray) -> np.ndarray:
    if isinstance(model.rows, SeparableRows):
        return _zeros_of_slopes(model, np.einsum("ij,ijd->id", multipliers, model.rows.coefficients), start)
    return _projected_newton(model, model.rows, multipliers, start)


def _zeros_of_slopes(model: Smooth, penalty: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The zero of each increasing slope, by Newton steps that stay between points on either side of it."""
    first = differentiate(penalty)
    second = differentiate(first)
    below, above = np.full(points.shape, -np.inf), np.full(points.shape, np.inf)
    for _ in range(80):
        slope = model.slopes + horner(first, points)
        below, above = np.where(slope < 0, points, below), np.where(slope > 0, points, above)
        reach = 1 + np.abs(points)
        moved = points - np.clip(slope / np.maximum(horner(second, points), tolerances.TINY), -reach, reach)
        moved = np.clip(np.where((moved < below) | (moved > above), (below + above) / 2, moved), model.low, model.high)
        change, points = np.abs(moved - points) / reach, moved
        if not change.max() > _SETTLED:
            break
    return points


def _among(hessians: np.ndarray, free: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The Hessians in the free coordinates, made definite."""
    diagonal = np.where(free, damping[:, None] + _DAMPING * np.abs(hessians).max(axis=(1, 2))[:, None] + _FLAT, 1)
    return hessians * free[:, :, None] * free[:, None, :] + diagonal[:, :, None] * np.eye(free.shape[1])


def _projected_newton(model: Smooth, rows: CoupledRows, multipliers: np.ndarray, points: np.ndarray) -> np.ndarray:
    def heights(at: np.ndarray) -> np.ndarray:
        return (model.slopes * at).sum(axis=1) + rows.values(at)[:, 0] @ multipliers[0]

    for _ in range(100):
        _, gradients, hessians = rows.jets(multipliers, points)
        gradients += model.slopes
        free = ~(((points <= model.low) & (gradients > 0)) | ((points >= model.high) & (gradients < 0)))
        damping = 0.1 * np.abs(gradients * free).max(axis=1) / (1 + np.abs(points).max(axis=1))
        steps = -np.linalg.solve(_among(hessians, free, damping), (gradients * free)[:, :, None])[:, :, 0]
        before = heights(points)
        for _ in range(40):
            moved = np.clip(points + steps, model.low, model.high)
            if not (worse := heights(moved) > before + _NO_WORSE * (1 + np.abs(before))).any():
                break
            steps[worse] /= 2
        change, points = np.abs(moved - points).max(), moved
        if not change > _COUPLED_SETTLED:
            break
    return points


def curvature(model: Smooth, multipliers: np.ndarray, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How fast each group's rows fall as their multipliers rise: one small matrix for each group."""
    rows, free = model.rows, (model.low < points) & (points < model.high)
    if isinstance(rows, CoupledRows):
        slopes = np.tensordot(rows.monomials(points), rows.derivatives[1], 1) * free[:, :, None]
        moves = np.linalg.solve(_among(rows.jets(multipliers, points)[2], free, 0 * weights), slopes)
        return np.einsum("k,kij,kil->jl", weights, slopes, moves)[None]
    first = differentiate(rows.coefficients)
    bend = np.maximum(horner(np.einsum("ij,ijd->id", multipliers, differentiate(first)), points), _FLAT)
    slopes = horner(first, points[:, :, None]) * np.sqrt(weights[:, None] * free / bend)[:, :, None]
    return slopes.transpose(1, 2, 0) @ slopes.transpose(1, 0, 2)
