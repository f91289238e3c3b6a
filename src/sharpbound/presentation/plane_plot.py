"""The picture for two random variables: the support, shaded by the payoff, and the atoms."""

from dataclasses import replace
from typing import Any

import numpy as np

from sharpbound.model.expression import as_expression
from sharpbound.model.functions import E, between
from sharpbound.presentation.axes import BLUE, DARK, GREY, ORANGE, label
from sharpbound.presentation.line_plot import chance
from sharpbound.presentation.payoffs import Payoff, coordinates, is_equality
from sharpbound.presentation.windows import breakpoints, typical_sizes, window
from sharpbound.solving.problem import Problem

_CELLS = 321
_DIRECTIONS = 48
_LABELLED = 12
_HULL_TOLERANCE = 1e-3  # under a pixel


def draw_plane(ax: Any, names: list[str], atoms: np.ndarray, weights: np.ndarray, payoff: Payoff | None) -> None:
    ends = payoff.ranges() if payoff else np.tile([-np.inf, np.inf], (2, 1))
    typical = typical_sizes(payoff, 2)
    heaviest = atoms[np.argmax(weights)]
    marks = [breakpoints(payoff, heaviest, k, typical[k], ends[k]) if payoff else None for k in range(2)]
    nearest = [None if m is None else m[np.argsort(np.abs(m - at))[:1]] for m, at in zip(marks, heaviest)]
    box = np.array([window(atoms[:, k], weights, ends[k], typical[k], nearest[k]) for k in range(2)])
    if payoff is not None:
        box = _draw_support(ax, payoff, box, ends)
        if (observed := payoff.observations()) is not None:
            ax.scatter(*observed.T, s=10, marker="x", linewidths=0.7, color=DARK, label="observations")
    shown = ((atoms >= box[:, 0]) & (atoms <= box[:, 1])).all(axis=1)
    few = shown.sum() <= _LABELLED
    areas = 8 + (320 if few else 40) * weights[shown] / weights.max()
    style: dict[str, Any] = {"color": ORANGE, "edgecolors": "white", "zorder": 4, "gid": "atoms"}
    ax.scatter(*atoms[shown].T, s=areas, **style)
    ax.scatter([], [], s=50, color=ORANGE, label="worst distribution (area shows probability)")
    written: list[np.ndarray] = []
    for k in np.argsort(-weights[shown]).tolist() if few else ():
        point, offset = atoms[shown][k], 2 + np.sqrt(areas[k]) / 2.5
        if all((np.abs(point - other) > [0.1, 0.08] * np.ptp(box, axis=1)).any() for other in written):
            written.append(point)
            text = chance(weights[shown][k])
            ax.annotate(text, point, (offset, offset), textcoords="offset points", fontsize="small", zorder=5)
    note_beyond(ax, weights[~shown])
    margins = 0.05 * np.ptp(box, axis=1)[:, None] * [-1, 1]
    ax.set(xlim=(box + margins)[0], ylim=(box + margins)[1], xlabel=label(names[0]), ylabel=label(names[1]))


def note_beyond(ax: Any, weights: np.ndarray) -> None:
    """Say how much mass the axes leave out."""
    if len(weights):
        text = f"a further {chance(weights.sum())} lies far outside"
        ax.text(0.95, 0.94, text, transform=ax.transAxes, ha="right", va="top", fontsize="small")


def _grid(box: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(*(np.linspace(low, high, _CELLS) for low, high in box)), axis=-1).reshape(-1, 2)


def _draw_support(ax: Any, payoff: Payoff, box: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Draw the support, and return the box: fitted to the support, if that is not much larger."""
    from matplotlib.path import Path

    model = payoff.model
    wide = np.clip(box + 6 * np.ptp(box, axis=1)[:, None] * [-1, 1], ends[:, :1], ends[:, 1:])
    hull = _hull(payoff, wide, np.ptp(box, axis=1)) if model.auxiliaries else None
    if model.support:
        members, atoms = _members(payoff, _grid(wide)) if hull is None else hull, coordinates(payoff.law)[1]
        near = ((atoms >= box[:, 0]) & (atoms <= box[:, 1])).all(axis=1)
        box = _fitted(box, wide, ends, np.vstack([members, atoms[near]])) if len(members) else box
    rows = _grid(box)
    inside = payoff.inside(rows) if hull is None else np.ones(len(rows), dtype=bool)
    if hull is not None and len(hull) > 2:
        inside = Path(hull).contains_points(rows)
        ax.plot(*np.vstack([hull, hull[:1]]).T, color=DARK, linewidth=1.2, label="convex hull of the support")
    x, y, values, inside = (part.reshape(_CELLS, _CELLS) for part in (*rows.T, payoff(rows), inside))
    _shade(ax, x, y, np.ma.array(values, mask=~inside | ~np.isfinite(values)), payoff.name)
    if hull is None:
        edges = [*_equalities(payoff, rows), *([inside - 0.5] if not inside.all() else [])]
        for edge in edges:
            if edge.min() < 0 < edge.max():
                ax.contour(x, y, edge, [0], colors=DARK, linewidths=1.2)
        if edges:
            ax.plot([], [], color=DARK, linewidth=1.2, label="edge of the support")
    for k, line in enumerate((ax.vlines, ax.hlines)):
        line([end for end in ends[k] if end in box[k]], *box[1 - k], color=GREY, linewidth=1.2)
    return box


def _shade(ax: Any, x: np.ndarray, y: np.ndarray, values: Any, name: str) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    shades = LinearSegmentedColormap.from_list("payoff", ["#f1f6fb", "#6fa8d8"])
    levels = np.unique(values.compressed())
    if len(levels) > 2:
        ax.figure.colorbar(ax.contourf(x, y, values, 10, cmap=shades), ax=ax, label=name)
    elif len(levels):
        ax.contourf(x, y, (values > levels[0]).astype(float), [-0.5, 0.5, 1.5], colors=[shades(0.0), shades(0.7)])
        if len(levels) == 2:
            text = "the event" if levels.tolist() == [0, 1] else f"{name} {levels[1]:.4g}, elsewhere {levels[0]:.4g}"
            ax.fill([], [], color=BLUE, alpha=0.45, linewidth=0, label=text)


def _equalities(payoff: Payoff, rows: np.ndarray) -> list[np.ndarray]:
    """On the grid, the functions that the support sets to 0."""
    at, surfaces = payoff.evaluator(rows), []
    for condition in filter(is_equality, payoff.model.support):
        link = condition.data.index("==")
        values = at(as_expression(condition.args[link]) - condition.args[link + 1])
        if len(values) == len(rows):
            surfaces += list(values.reshape(len(rows), -1).T.reshape(-1, _CELLS, _CELLS))
    return surfaces


def _members(payoff: Payoff, rows: np.ndarray) -> np.ndarray:
    """The points of a grid that lie in the support, or beside the curve of an equality."""
    inside = payoff.inside(rows)
    for surface in _equalities(payoff, rows):
        crossed = [np.diff(np.sign(surface), axis=k, prepend=np.sign(surface).take([0], k)) != 0 for k in range(2)]
        inside &= (crossed[0] | crossed[1]).ravel()
    return rows[inside]


def _fitted(box: np.ndarray, wide: np.ndarray, ends: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The box, with each side moved to the support's edge where there is one."""
    cell = np.ptp(wide, axis=1)[:, None] / (_CELLS - 1) * [-1, 1]
    extent = np.column_stack([members.min(axis=0), members.max(axis=0)])
    closed = (np.abs(extent - wide) > np.abs(cell)) | (wide == ends)
    padded = np.clip(extent + 2 * cell, ends[:, :1], ends[:, 1:])
    return np.where(closed & (padded[:, :1] < padded[:, 1:]), padded, box)


def _hull(payoff: Payoff, box: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Extreme points of the support within a box. Only a solve can tell whether auxiliary variables exist."""
    model = payoff.model.with_decisions(payoff.result.decisions)
    variables = [as_expression(model.symbols[name]) for name in payoff.law.points]
    entries = [entry for variable in variables for entry in (variable if variable.shape else [variable])]
    walls = tuple(between(low, entry, high) for entry, (low, high) in zip(entries, box))
    model, corners = replace(model, given=(), support=model.support + walls), []
    for angle in np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False):
        a, b = np.round([np.cos(angle), np.sin(angle)], 6) / scales
        farthest = Problem._of(model.with_objective("maximize", E[a * entries[0] + b * entries[1]])).solve(
            tol=_HULL_TOLERANCE
        )
        if farthest.distribution is not None:
            corners.append([farthest.distribution.expectation(entry) for entry in entries])
    return np.array(corners).reshape(-1, 2)
