"""Pictures of results and sweeps. Each takes and returns Matplotlib axes."""

from typing import Any

import numpy as np

from sharpbound.errors import ModelError
from sharpbound.model.result import Result
from sharpbound.presentation.axes import (
    GREY,
    axes_or_new,
    check_plot_path,
    label,
    legend_below,
    new_axes,
    save_plot,
)
from sharpbound.presentation.line_plot import draw_line, draw_stems
from sharpbound.presentation.payoffs import Payoff, coordinates
from sharpbound.presentation.plane_plot import draw_plane, note_beyond
from sharpbound.presentation.sweep_plot import plot_sweep
from sharpbound.presentation.text import number

__all__ = ["check_plot_path", "label", "new_axes", "plot_result", "plot_sweep", "save_plot"]

_PROFILED = 40  # past this many variables, only the payoff's own distribution is drawn
_LINES = 300


def plot_result(result: Result, ax: Any = None) -> Any:
    """Draw the worst distribution in the way that suits its number of variables."""
    law, model = result.distribution, result._model
    if law is None:
        raise ModelError(f"there is no distribution to draw: the result is {result.status}. {result.message}".strip())
    ax = axes_or_new(ax)
    names, atoms = coordinates(law)
    payoff = None if model is None else Payoff(result, model, law)
    if len(names) == 1:
        draw_line(ax, names[0], atoms[:, 0], law.weights, payoff)
    elif len(names) == 2:
        draw_plane(ax, names, atoms, law.weights, payoff)
    elif len(names) <= _PROFILED or payoff is None:
        _draw_profiles(ax, names, atoms, law.weights, payoff)
    else:
        _draw_payoffs(ax, atoms, law.weights, payoff)
    ax.set_title(_title(result), loc="left", fontsize="medium")
    legend_below(ax)
    return ax


def _title(result: Result) -> str:
    model, lines = result._model, []
    facts = [f"{name} = {number(value, 5)}" for name, value in result.decisions.items() if not np.ndim(value)][:2]
    if result.status != "optimal":
        facts.append(f"the other end is {number(result.lower if result.value == result.upper else result.upper, 5)}")
    elif not result.attained:
        facts.append("approached, not attained")
    if model is not None:
        lines.append(f"{label(model.objective_text, 52)}  {'≤' if model.upward else '≥'}  {number(result.value, 6)}")
    return "\n".join([*lines, *([label("; ".join(facts))] if facts else [])])


def _near(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Which atoms to draw: all but those that are both very light and far from the others."""
    heavy = values[weights >= min(1e-4, weights.max())]
    reach = 20 * np.maximum(np.ptp(heavy, axis=0), np.abs(heavy).max(axis=0))
    return (np.abs(values - heavy[0]) <= np.where(reach > 0, reach, reach.max())).all(axis=1)


def _draw_profiles(ax: Any, names: list[str], atoms: np.ndarray, weights: np.ndarray, payoff: Payoff | None) -> None:
    """Each atom is a line across the variables, as thick as it is likely, and coloured by its payoff."""
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap

    near = _near(atoms, weights)
    note_beyond(ax, weights[~near])
    atoms, weights = atoms[near], weights[near]
    values = payoff(atoms) if payoff else weights
    mean = np.average(atoms, axis=0, weights=weights)
    spread = np.sqrt(np.average((atoms - mean) ** 2, axis=0, weights=weights))
    sizes = np.abs(atoms).max(axis=0)
    unlike = sizes.max() > 30 * sizes[sizes > 0].min(initial=np.inf)
    heights = (atoms - mean) / np.where(spread > 1e-12 * sizes, spread, np.inf) if unlike else atoms
    drawn = np.argsort(-weights, kind="stable")[:_LINES]
    places = np.broadcast_to(np.arange(len(names)), heights[drawn].shape)
    lines = LineCollection(
        list(np.stack([places, heights[drawn]], axis=-1)),
        array=values[drawn],
        cmap=ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 64))),
        linewidths=0.6 + (5 if len(drawn) <= 12 else 1) * weights[drawn] / weights.max(),
        alpha=0.85,
        gid="atoms",
    )
    ax.add_collection(lines)
    ax.autoscale_view()
    ax.figure.colorbar(lines, ax=ax, label=payoff.name if payoff else "probability")
    ticks = range(0, len(names), -(-len(names) // _PROFILED))
    ax.set_xticks(ticks, [label(names[k], 16) for k in ticks], rotation=90 if len(names) > 7 else 0)
    ax.grid(axis="x", color=GREY, alpha=0.25)
    ax.set_ylabel("standard deviations from the mean" if unlike else "outcome")
    which = "each line is an atom" if len(drawn) == len(atoms) else f"the {_LINES} heaviest atoms"
    ax.set_xlabel(f"{which}; width shows probability")


def _draw_payoffs(ax: Any, atoms: np.ndarray, weights: np.ndarray, payoff: Payoff) -> None:
    values, (word, level) = payoff(atoms), payoff.level
    near = _near(np.r_[values, level][:, None], np.r_[weights, 1])[:-1]
    note_beyond(ax, weights[~near])
    values, weights = values[near], weights[near]
    width = max(np.ptp(np.r_[values, level]), 1e-2 * abs(level)) or 1.0
    _, first, group = np.unique(np.round((values - level) / width, 3), return_index=True, return_inverse=True)
    draw_stems(ax, values[first], np.bincount(group, weights), 0.85, width)
    ax.axvline(level, color=GREY, linestyle=":", label=word, gid="level")
    ax.set(xlim=(min(values.min(), level) - 0.1 * width, max(values.max(), level) + 0.1 * width), yticks=[])
    ax.set(xlabel=payoff.name, ylabel="probability")
