"""Results as plain text for a terminal."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sharpbound.errors import printable, shorten
from sharpbound.model.result import Result

_ROWS, _NAMES = 12, 40
_GOALS = {
    "maximize": "Greatest value of",
    "minimize": "Least value of",
    "minimax": "Least worst case of",
    "maximin": "Greatest worst case of",
}


def number(value: Any, digits: int = 7) -> str:
    """A number, or the start of a vector or matrix."""
    if np.ndim(value):
        entries = [number(entry, min(digits, 5)) for entry in value[:6]]
        return f"[{', '.join(entries)}{f', ... {len(value) - 6} more' if len(value) > 6 else ''}]"
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def table(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Lines with the cells in columns."""
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return [(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths))).rstrip() for row in cells]


def _atoms(result: Result, heading: str) -> list[str]:
    if (law := result.distribution) is None:
        return []
    heaviest = np.sort(np.argsort(-law.weights, kind="stable")[:_ROWS])
    names = list(law.points)[:_NAMES]
    atoms = [[number(law.weights[k]), *(number(law.points[name][k]) for name in names)] for k in heaviest]
    rest = [f"  ... and {len(law.weights) - _ROWS} lighter atoms; --json has them all"] * (len(law.weights) > _ROWS)
    return ["", heading, *table([["probability", *names], *atoms]), *rest, *_more(len(law.points), "variables")]


def _more(count: int, things: str) -> list[str]:
    return [f"  ... and {count - _NAMES} more {things}; --json has them all"] * (count > _NAMES)


def summary(result: Result) -> str:
    model = result._model
    lines = [f"{_GOALS[model.sense]} {shorten(model.objective_text)}"] if model else []
    if result.status not in ("optimal", "bracketed"):
        lines.append(f"  {result.status}: {result.message}")
        return printable("\n".join([*lines, *_atoms(result, "Best distribution found")]))
    status = result.status + (
        ", approached but not attained" if result.status == "optimal" and not result.attained else ""
    )
    facts = [("value", number(result.value)), ("status", f"{status} (method: {result.method})")]
    lines += table([*facts, ("bracket", f"[{result.lower!r}, {result.upper!r}]")])
    lines += [f"  {result.message}"] if result.message else []
    if result.decisions:
        chosen = [(name, number(value)) for name, value in list(result.decisions.items())[:_NAMES]]
        lines += ["", "Decisions", *table(chosen), *_more(len(result.decisions), "decisions")]
    lines += _atoms(result, "Worst distribution")
    if model and len(result.shadow_prices):
        prices = [(shorten(model.text("given", k), 60), number(p)) for k, p in enumerate(result.shadow_prices[:40])]
        lines += ["", "Shadow prices (change of the value per unit added to the right-hand side)", *table(prices)]
    return printable("\n".join(lines))
