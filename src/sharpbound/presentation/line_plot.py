"""The picture for one random variable: the payoff, the function that bounds it, and the atoms as stems."""

from typing import Any

import numpy as np

from sharpbound.model.expression import walk
from sharpbound.presentation.axes import BLUE, DARK, GREY, ORANGE, label
from sharpbound.presentation.payoffs import Payoff, is_equality
from sharpbound.presentation.windows import breakpoints, typical_sizes, window

_STEMS = 0.2  # the tallest stem, as a share of the axes' height,
_CURVES = 0.33  # and where the curves begin above it
_LABELLED = 10
_RARE = 1e-4  # a smaller probability is hard to read as a percentage
_ROUNDS_TO_ONE = 0.9995  # in three digits
_CERTAIN = 1 - 1e-15  # 1, but for the rounding of a sum
_JUMP = 1e-9  # a step past a breakpoint, as a share of the width, so that a jump is drawn upright
_UNSEEN = 1e-3  # a share of the height by which two curves may cross unseen


def chance(weight: float) -> str:
    """A probability in few characters, which is never rounded to certainty or to nothing."""
    if weight < _RARE:
        return f"{weight:.2g}"
    return f"{100 * weight:.3g}%" if weight < _ROUNDS_TO_ONE or weight > _CERTAIN else "≈100%"


def draw_line(ax: Any, name: str, atoms: np.ndarray, weights: np.ndarray, payoff: Payoff | None) -> None:
    ends = payoff.ranges()[0] if payoff else np.array([-np.inf, np.inf])
    typical = float(typical_sizes(payoff, 1)[0])
    marks = breakpoints(payoff, atoms[[np.argmax(weights)]], 0, typical, ends) if payoff else np.zeros(0)
    low, high = window(atoms, weights, ends, typical, marks)
    shown = (atoms >= low) & (atoms <= high)
    if payoff is not None:
        near = marks[(marks >= low) & (marks <= high)]
        grid = np.unique(np.r_[np.linspace(low, high, 801), near, near + _JUMP * (high - low), atoms[shown]])
        _curves(ax, payoff, grid[(grid >= ends[0]) & (grid <= ends[1])], atoms[shown])
    else:
        ax.set_yticks([])
    _stems(ax, atoms[shown], weights[shown], _STEMS if payoff else 0.85, high - low)
    for side, beyond in enumerate((atoms < low, atoms > high)):
        if beyond.any():
            text = f"{chance(weights[beyond].sum())} at {atoms[beyond][np.argmax(np.abs(atoms[beyond]))]:.3g}"
            place = {"ha": ("left", "right")[side], "transform": ax.transAxes, "color": BLUE, "fontsize": "small"}
            ax.text((0.01, 0.99)[side], _CURVES - 0.06, (f"← {text}", f"{text} →")[side], **place)
    ax.set_xlim(low - 0.03 * (high - low), high + 0.03 * (high - low))
    ax.set_xlabel(label(name))


def _stems(ax: Any, places: np.ndarray, weights: np.ndarray, tallest: float, width: float) -> None:
    """Stems that stand on the horizontal axis, with heights in proportion to their probabilities."""
    along, heights = ax.get_xaxis_transform(), tallest * weights / weights.max()
    few = len(places) <= _LABELLED
    name = "worst distribution" if few else f"worst distribution (tallest: {chance(weights.max())})"
    ax.vlines(places, 0, heights, transform=along, color=BLUE, linewidth=2.5 if few else 1)
    ax.plot(places, heights, "o", transform=along, color=BLUE, markersize=6 if few else 2.5, label=name, gid="atoms")
    written: list[int] = []
    for k in np.argsort(-weights).tolist() if few else ():
        if all(
            abs(places[k] - places[j]) > 0.09 * width or (places[k] > places[j] and heights[j] - heights[k] > 0.05)
            for j in written
        ):
            written.append(k)
            style = {"xytext": (5, 4), "textcoords": "offset points", "color": BLUE, "fontsize": "small"}
            ax.annotate(chance(weights[k]), (places[k], heights[k]), xycoords=along, **style)


def _curves(ax: Any, payoff: Payoff, grid: np.ndarray, atoms: np.ndarray) -> None:
    model, rows = payoff.model, grid[:, None]
    known = not model.auxiliaries and not any(map(is_equality, walk(model.support)))
    inside = (payoff.inside(rows) if known else np.ones(len(grid), dtype=bool)) | np.isin(grid, atoms)
    values, touched = payoff(rows), payoff(atoms[:, None])
    ax.plot(grid, np.where(inside, values, np.nan), color=DARK, linewidth=2, label=payoff.name, gid="payoff")
    if not inside.all():
        style = {"color": GREY, "alpha": 0.15, "linewidth": 0, "label": "outside the support"}
        ax.fill_between(grid, 0, 1, ~inside, transform=ax.get_xaxis_transform(), **style)
    heights = values[inside & np.isfinite(values)]
    if payoff.measure is not None:
        word, level = payoff.level
        ax.axhline(level, color=GREY, linestyle=":", label=word, gid="level")
        heights = np.r_[heights, level]
    bottom, top = heights.min(), heights.max()
    span = (top - bottom) or abs(top) or 1.0
    bound = payoff.bound(rows)
    if bound is not None:
        gap = (bound - values) * (1 if model.upward else -1)
        # Without slopes of its own, as where a variable is pinned, a result has no curve to show.
        if (gap[inside if known else np.isin(grid, atoms)] >= -_UNSEEN * span).all():
            bottom = max(min(bottom, bound[inside].min()), bottom - 0.5 * span)
            top = min(max(top, bound[inside].max()), top + 0.5 * span)
            seen = np.where(inside & (bound >= bottom - 0.02 * span), bound, np.nan)
            side = "upper" if model.upward else "lower"
            name = f"{side} bounding function{'' if known else ' on the support'}"
            ax.plot(grid, seen, "--", color=ORANGE, linewidth=1.8, label=name, gid="bound")
            if payoff.measure is not None:
                floored = np.where(inside, np.maximum(values, payoff.threshold()), np.nan)
                ax.plot(grid, floored, color=DARK, linewidth=0.8, label="max(loss, threshold)")
                touched = np.maximum(touched, payoff.threshold())
    if top == bottom:
        bottom, top = bottom - span / 2, top + span / 2
    _share_height(ax, bottom, top)
    if len(atoms) <= _LABELLED:
        ax.vlines(atoms, ax.get_ylim()[0], touched, color=BLUE, linewidth=0.7, linestyle=":")
        ax.plot(atoms, touched, "o", color=BLUE, markerfacecolor="white", markersize=6, zorder=4)
    if (observed := payoff.observations()) is not None:
        style = {"color": GREY, "label": "observations", "transform": ax.get_xaxis_transform()}
        ax.plot(observed[:, 0], np.full(len(observed), _CURVES - 0.06), "|", **style)


def _share_height(ax: Any, bottom: float, top: float) -> None:
    """Give the curves the upper part of the axes, and keep their ticks out of the stems' part."""
    ax.set_ylim(bottom, top)
    slack = 0.03 * (top - bottom)
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom - slack <= tick <= top + slack])
    ax.set_ylim(bottom - (top + slack - bottom) * _CURVES / (1 - _CURVES), top + slack)
