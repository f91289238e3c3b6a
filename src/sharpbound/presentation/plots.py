"""Pictures of results and sweeps. Each takes and returns Matplotlib axes."""

from typing import Any

import numpy as np

from sharpbound.errors import ModelError
from sharpbound.model.result import Result
from sharpbound.presentation.axes import (
    BLUE,
    GREY,
    check_plot_path,
    drawing_on,
    label,
    legend_below,
    new_axes,
    save_plot,
)
from sharpbound.presentation.line_plot import draw_line
from sharpbound.presentation.payoffs import Payoff, coordinates
from sharpbound.presentation.plane_plot import draw_plane, note_beyond
from sharpbound.presentation.sweep_plot import plot_sweep
from sharpbound.presentation.text import number
from sharpbound.presentation.windows import LIGHT

__all__ = ["check_plot_path", "label", "new_axes", "plot_result", "plot_sweep", "save_plot"]

_PROFILED = 40  # past this many variables, lines give way to a table of colours
_LINES = 300
_ROUNDING = 1e-12  # a spread this small beside the values is none
_ALIKE = 1e-6  # payoffs that differ by less than this share get one colour


def plot_result(result: Result, ax: Any = None) -> Any:
    """Draw the worst distribution in the way that suits its number of variables."""
    law, model = result.distribution, result._model
    if law is None:
        raise ModelError(f"there is no distribution to draw: the result is {result.status}. {result.message}".strip())
    with drawing_on(ax) as ax:
        names, atoms = coordinates(law)
        payoff = None if model is None else Payoff(result, model, law)
        if len(names) == 1:
            draw_line(ax, names[0], atoms[:, 0], law.weights, payoff)
        elif len(names) == 2:
            draw_plane(ax, names, atoms, law.weights, payoff)
        else:
            _draw_many(ax, names, atoms, law.weights, payoff)
        ax.set_title(_title(result), loc="left", fontsize="medium")
        legend_below(ax)
    return ax


def _title(result: Result) -> str:
    model, value = result._model, number(result.value, 6)
    if result.status != "optimal":
        value = f"between {number(result.lower, 6)} and {number(result.upper, 6)}"
    goal = "Value"
    if model is not None:
        goal = "Worst case" if model.decisions else "Greatest value" if model.upward else "Least value"
        goal += f" of {label(model.objective_text, max(56 - len(value), 24))}"
    facts = [f"{name} = {number(value, 5)}" for name, value in result.decisions.items() if not np.ndim(value)][:2]
    facts += ["approached, not attained"] * (result.status == "optimal" and not result.attained)
    return "\n".join([f"{goal}: {value}", *([label("; ".join(facts))] if facts else [])])


def _near(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Which atoms to draw: all but those that are both very light and far from the others."""
    heavy = values[weights >= min(LIGHT, weights.max())]
    reach = 20 * np.maximum(np.ptp(heavy, axis=0), np.abs(heavy).max(axis=0))
    return (np.abs(values - heavy[0]) <= np.where(reach > 0, reach, reach.max())).all(axis=1)


def _draw_many(ax: Any, names: list[str], atoms: np.ndarray, weights: np.ndarray, payoff: Payoff | None) -> None:
    """Variables of very different sizes are shown in standard deviations."""
    near = _near(atoms, weights)
    note_beyond(ax, weights[~near])
    atoms, weights = atoms[near], weights[near]
    colour = (payoff.name, payoff(atoms)) if payoff else ("probability", weights)
    offsets = atoms - np.average(atoms, axis=0, weights=weights)
    spread, sizes = np.sqrt(np.average(offsets**2, axis=0, weights=weights)), np.abs(atoms).max(axis=0)
    heights = "outcome", atoms
    if spread.any() and sizes.max() > 30 * sizes[sizes > 0].min():
        heights = "standard deviations from the mean", offsets / np.where(spread > _ROUNDING * sizes, spread, np.inf)
    (_draw_profiles if len(names) <= _PROFILED else _draw_table)(ax, weights, *heights, *colour)
    ticks = range(0, len(names), 1 if len(names) <= _PROFILED else -(-len(names) // 20))
    ax.set_xticks(ticks, [label(names[k], 16) for k in ticks], rotation=90 if len(names) > 7 else 0)


def _draw_profiles(ax: Any, weights: np.ndarray, unit: str, heights: np.ndarray, name: str, values: np.ndarray) -> None:
    """Each atom is a line across the variables, as thick as it is likely, and coloured by its payoff."""
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap

    drawn = np.argsort(-weights, kind="stable")[:_LINES]
    places = np.broadcast_to(np.arange(heights.shape[1]), heights[drawn].shape)
    widths = 1 + (4 if len(drawn) <= 12 else 0.5) * weights[drawn] / weights.max()
    lines = LineCollection(
        list(np.stack([places, heights[drawn]], axis=-1)), linewidths=widths, color=BLUE, gid="atoms"
    )
    ax.add_collection(lines)
    ax.autoscale_view()
    if np.ptp(values) > _ALIKE * np.abs(values).max():
        lines.set(array=values[drawn], cmap=ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 64))), color=None)
        ax.figure.colorbar(lines, ax=ax, label=name)
    ax.grid(axis="x", color=GREY, alpha=0.25)
    which = "each line is an atom" if len(drawn) == len(weights) else f"the {_LINES} heaviest atoms"
    ax.set(xlabel=f"{which}; width shows probability", ylabel=unit)


def _draw_table(ax: Any, weights: np.ndarray, unit: str, heights: np.ndarray, name: str, values: np.ndarray) -> None:
    """Each atom is a row of colours, as tall as it is likely."""
    order = np.lexsort([heights.argmax(axis=1), np.round(values / (np.abs(values).max() or 1), 6)])
    edges = np.arange(heights.shape[1] + 1) - 0.5, np.r_[0, np.cumsum(weights[order])]
    ax.figure.colorbar(ax.pcolormesh(*edges, heights[order], rasterized=True, gid="atoms"), ax=ax, label=unit)
    ax.set_ylabel(f"cumulative probability, by rising {'payoff' if name.startswith('1') else name}")
