"""Which part of an axis to show. A range may be huge, and mass that escapes must not set the scale."""

import numpy as np

from sharpbound.model.functions import E
from sharpbound.model.symbols import Variable
from sharpbound.presentation.payoffs import Payoff
from sharpbound.scaling.preparation import prepare

LIGHT = 1e-4  # an atom below this weight may be left off the axes,
_FAR = 12  # if it is this many window widths away
_NARROWEST = 1e-11  # beside its place, a window in which floats still tell the pixels apart
_BUNCHED = 0.01  # atoms within this share of the typical size set no width
_STEPS = np.geomspace(1e-3, 1e9, 300)  # distances, in typical sizes, at which to look for a change of formula


def typical_sizes(payoff: Payoff | None, count: int) -> np.ndarray:
    """For each coordinate, the scale that the solver takes from the conditions."""
    if payoff is None:
        return np.ones(count)
    model = payoff.model.with_decisions(payoff.result.decisions)
    first: Variable = model.randoms[0]
    prepared = prepare(model.with_objective("minimize", E[first.sum()]), pin=False)
    numbering, units = prepared.lowered.numbering, prepared.scaled.units
    sizes = {name: values[0].size for name, values in payoff.law.points.items()}
    return np.array([units[numbering[name] + k].scale for name, size in sizes.items() for k in range(size)])


def window(
    atoms: np.ndarray, weights: np.ndarray, ends: np.ndarray, typical: float, marks: np.ndarray | None = None
) -> tuple[float, float]:
    """An interval within `ends` that shows the atoms, and those of the `marks` that are not far from them."""
    shown = np.r_[atoms[weights >= min(LIGHT, weights.max())], weights @ atoms]
    if marks is not None and len(marks):
        nearest = marks[np.argmin(np.abs(marks - shown[-1]))]
        shown = np.r_[shown, nearest] if np.ptp(shown[:-1]) < 0.1 * typical else shown
    reach = _FAR * max(np.ptp(shown), typical)
    shown = np.r_[shown, atoms[np.abs(atoms - shown[0]) <= reach]]
    width = np.ptp(shown) if np.ptp(shown) > _BUNCHED * typical else 2 * typical
    if marks is not None:
        shown = np.r_[shown, marks[(marks > shown.min() - 2 * width) & (marks < shown.max() + 2 * width)]]
    width = max(width, np.ptp(shown), _NARROWEST * np.abs(shown).max())
    margin = 0.3 * width + (width - np.ptp(shown)) / 2
    low, high = shown.min() - margin, shown.max() + margin
    if ends[0] == ends[1]:
        return low, high
    return ends[0] if ends[0] > low - width / 2 else low, ends[1] if ends[1] < high + width / 2 else high


def breakpoints(payoff: Payoff, through: np.ndarray, axis: int, typical: float, ends: np.ndarray) -> np.ndarray:
    """Where the payoff changes its formula, along one axis through a point: the float before each such place."""

    def branches(places: np.ndarray) -> np.ndarray:
        return payoff.branches(np.where(np.arange(len(through)) == axis, places[:, None], through))

    steps = typical * _STEPS
    grid = np.unique(np.clip(through[axis] + np.r_[-steps, 0, steps], *ends))
    taken = branches(grid)
    changes = np.flatnonzero((taken[1:] != taken[:-1]).any(axis=1))
    low, high, before = grid[changes], grid[changes + 1], taken[changes]
    for _ in range(60 if len(changes) else 0):
        middle = (low + high) / 2
        same = (branches(middle) == before).all(axis=1)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low
