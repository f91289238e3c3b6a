"""The picture of a sweep: a curve, a family of curves, or a map over two parameters."""

from typing import Any

import numpy as np

from sharpbound.presentation.axes import GREY, ORANGE, drawing_on, label, legend_below

_FAMILY = 8  # the most curves that stay apart to the eye


def plot_sweep(sweep: Any, ax: Any = None) -> Any:
    """Draw the value against the parameters that vary. Further sweeps on the same axes take the next colour."""
    with drawing_on(ax) as ax:
        return _draw(sweep, ax)


def _draw(sweep: Any, ax: Any) -> Any:
    count = len(sweep.value)
    columns = {str(name): np.asarray(values, dtype=float) for name, values in sweep.columns.items()}
    numbers = {name: values for name, values in columns.items() if values.ndim == 1}
    distinct = {name: len(np.unique(values)) for name, values in numbers.items()}
    varied = sorted((name for name in numbers if distinct[name] > 1), key=lambda name: -distinct[name])
    what = label(sweep._model.objective_text, 48) if sweep._model is not None else "value"
    if len(varied) == 2 and distinct[varied[0]] * distinct[varied[1]] == count:
        name, other = varied
        if distinct[other] > _FAMILY:
            name, other = (key for key in numbers if key in varied)
            _draw_map(ax, numbers[name], numbers[other], np.asarray(sweep.value), what)
            ax.set(xlabel=label(name), ylabel=label(other))
            return ax
        curves = {label(f"{other} = {level:g}"): numbers[other] == level for level in np.unique(numbers[other])}
    else:
        fits = [key for key in varied or numbers if distinct[key] == count or len(columns) == 1]
        name, curves = fits[0] if fits else "", {"": np.ones(count, dtype=bool)}
    places = numbers[name] if name else np.arange(count, dtype=float)
    for text, rows in curves.items():
        _draw_curve(ax, sweep, places, np.flatnonzero(rows)[np.argsort(places[rows], kind="stable")], text)
    _mark_gaps(ax, places, np.asarray(sweep.status))
    ax.set(xlabel=label(name or "row"), ylabel=what)
    ax.grid(True, color=GREY, alpha=0.2)
    legend_below(ax, 4)
    return ax


def _finite(values: Any) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def _draw_curve(ax: Any, sweep: Any, places: np.ndarray, rows: np.ndarray, text: str) -> None:
    marker = "o" if len(rows) <= 25 else None
    (line,) = ax.plot(places[rows], _finite(sweep.value)[rows], linewidth=2, marker=marker, markersize=4, label=text)
    wide = rows[np.asarray(sweep.status)[rows] == "bracketed"]
    if len(wide):
        ends = _finite(sweep.lower)[wide], _finite(sweep.upper)[wide]
        ax.vlines(places[wide], *ends, color=line.get_color(), alpha=0.4, label=f"bracket {text}".strip())


def _mark_gaps(ax: Any, places: np.ndarray, status: np.ndarray) -> None:
    for word, marker in (("infeasible", "x"), ("unbounded", "^"), ("failed", "s")):
        if len(found := places[status == word]):
            style = {"transform": ax.get_xaxis_transform(), "color": ORANGE, "markersize": 4, "label": word}
            ax.plot(found, np.full(len(found), 0.02), marker, **style)


def _draw_map(ax: Any, across: np.ndarray, up: np.ndarray, values: np.ndarray, what: str) -> None:
    """Rows without a bound stay blank."""
    (x, column), (y, row) = (np.unique(side, return_inverse=True) for side in (across, up))
    table = np.full((len(y), len(x)), np.nan)
    table[row, column] = _finite(values)
    ax.figure.colorbar(ax.pcolormesh(x, y, table, shading="nearest", rasterized=True), ax=ax, label=what)
