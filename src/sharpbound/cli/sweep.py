"""`sharpbound sweep`"""

import csv
import io
import json
import math
import sys
from collections import Counter
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sharpbound import limits
from sharpbound.cli import common
from sharpbound.cli.outputs import check_model_outputs, each_on_its_own
from sharpbound.cli.parallel import Jobs, Scheduler, executor_for, progress_bar
from sharpbound.errors import LimitError, ModelError, located, shorten
from sharpbound.files import write_atomically
from sharpbound.loading import load
from sharpbound.model.modelfile import parse_toml
from sharpbound.model.result import FORMAT, plain
from sharpbound.presentation.text import number, printable, table
from sharpbound.solving.sweep import Sweep

_FORMS = "write NAME=START:STOP:COUNT such as order=0:10:200, or list the values as in order=1,2,5 or a=[[1,2],[3,4]]"
_OVER = "A parameter and its values: START:STOP:COUNT, or a list such as 1,2,5. Several give every combination."
_NOTES = 5  # distinct messages that are printed


def sweep(
    model: common.ModelFile,
    over: Annotated[list[str], typer.Option("--over", metavar="NAME=VALUES", help=_OVER, show_default=False)],
    zipped: Annotated[bool, typer.Option("--zip", help="Pair the values of several --over row by row.")] = False,
    settings: common.Settings = None,
    as_json: common.Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of the table.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write CSV here instead of the table.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the curve as PNG, SVG or PDF.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    method: common.Method = "auto",
    solver: common.Solver = "clarabel",
    tol: common.Tolerance = common.TOLERANCE,
    time_limit: common.TimeLimit = None,
    max_order: common.MaxOrder = None,
) -> None:
    """Solve a model for many values of its parameters. Exit status 1 if some row has no bound."""
    if as_json and as_csv:
        raise ModelError("give --json or --csv, not both; --out FILE writes CSV beside the JSON")
    problem, columns = load(model), _columns(over, zipped)
    _check_targets(model, out, plot)
    options: dict[str, Any] = {"method": method, "solver": solver, "tol": tol, "time_limit": time_limit}
    options |= {"max_order": max_order, "parameters": common.overrides(settings)}
    count = len(next(iter(columns.values())))
    with executor_for(jobs, scheduler) as executor, progress_bar(count, "Solving") as progress:
        curve = problem.sweep(columns, executor=executor, progress=progress, **options)
    with each_on_its_own() as attempt:
        written = False
        if out is not None:
            with attempt():
                write_atomically(out, _csv(curve))
                written = True
        if as_json:
            print(_json(curve))
        elif as_csv:
            print(_csv(curve), end="")
        elif not written:  # a file that cannot be written must not cost the results
            print(_table(curve))
        for note in _notes(curve, summary=written):
            print(printable(note), file=sys.stderr)
        if plot is not None:
            from sharpbound.presentation.plots import save_plot

            with attempt():
                save_plot(curve, plot)
    raise typer.Exit(0 if np.isin(curve.status, ("optimal", "bracketed")).all() else 1)


def _check_targets(model: Path, out: Path | None, plot: Path | None) -> None:
    """Refuse, before the work is done, files that plainly cannot or should not be written."""
    if plot is not None:
        from sharpbound.presentation.plots import check_plot_path

        check_plot_path(plot)
    check_model_outputs(model, {"--out": out, "--plot": plot})
    if out is not None and out.suffix.lower() in (".json", ".xlsx", ".xls", ".png", ".svg", ".pdf"):
        raise ModelError(f"--out writes CSV, not {out.suffix}; see also --json and --plot")


def _columns(over: list[str], zipped: bool) -> dict[str, Any]:
    axes: dict[str, Any] = {}
    for text in over:
        name, _, values = (part.strip() for part in text.partition("="))
        with located(f"--over {shorten(text, 40)}"):
            if name in axes:
                raise ModelError("the parameter is given twice")
            axes[name] = _steps(values) if ":" in values else _listed(values)
    if zipped or len(axes) == 1:
        return axes
    shape = [len(values) for values in axes.values()]
    _check_rows(count := math.prod(shape))
    columns, run = {}, count
    for name, values in axes.items():  # the last one changes fastest
        run //= len(values)
        places = np.arange(count) // run % len(values)
        columns[name] = values[places] if isinstance(values, np.ndarray) else [values[k] for k in places.tolist()]
    return columns


def _check_rows(count: int) -> None:
    if count > limits.ENTRIES:
        raise LimitError(f"{count:,} rows are past the limit of {limits.ENTRIES:,}")


def _decimal(text: str) -> Decimal:
    try:
        value = Decimal(text)
    except InvalidOperation:
        raise ModelError(f"{shorten(text, 30)!r} is not a number; {_FORMS}") from None
    if not value.is_finite() or len(text) > limits.DIGITS or (value and abs(value.adjusted()) > 300):
        raise ModelError(f"{shorten(text, 30)} is not a finite number of ordinary size")
    return value or Decimal(0)


def _steps(text: str) -> np.ndarray:
    """Evenly spaced values, each the float nearest to the exact one, so that 0:1:11 holds 0.3 itself."""
    if len(parts := text.split(":")) != 3:
        raise ModelError(_FORMS)
    start, stop, count = (Fraction(_decimal(part)) for part in parts)
    if count.denominator != 1 or count < 1:
        raise ModelError("COUNT is the number of values, a whole number of at least 1, and not a step")
    _check_rows(int(count))
    step = (stop - start) / max(int(count) - 1, 1)
    unit = math.lcm(start.denominator, step.denominator)
    first, stride = int(start * unit), int(step * unit)
    return np.array([(first + k * stride) / unit for k in range(int(count))])


def _listed(text: str) -> list[Any]:
    if not text.startswith("["):
        return [_decimal(part) for part in text.split(",")]
    try:
        values = parse_toml(f"values = [{text}]")["values"]
    except ModelError:
        raise ModelError(_FORMS) from None
    if not (values := values[0] if len(values) == 1 else values):
        raise ModelError("the list is empty")
    return values


def _json(curve: Sweep) -> str:
    messages = curve._messages()
    content = {key: getattr(curve, key) for key in ("columns", "status", "value", "lower", "upper", "decisions")}
    content["message"] = [messages.get(row, "") for row in range(len(curve))]
    return json.dumps({"format": FORMAT, **plain(content)}, allow_nan=False)


def _csv(curve: Sweep) -> str:
    """Every digit, with an empty cell for a missing number. Names are identifiers, so none reads as a formula."""
    text, flat = io.StringIO(), curve._flat()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(flat)
    writer.writerows(zip(*map(plain, flat.values())))
    return text.getvalue()


def _table(curve: Sweep) -> str:
    columns = [*curve.columns.items(), *curve.decisions.items(), ("value", curve.value)]
    columns += [("lower", curve.lower), ("upper", curve.upper)] * bool((curve.status == "bracketed").any())
    cells = [[name, *map(number, values.tolist())] for name, values in columns]
    return "\n".join(table(list(zip(*cells, ["status", *curve.status.tolist()])), indent=""))


def _notes(curve: Sweep, summary: bool) -> list[str]:
    """What was wrong with the rows that are not optimal."""
    rows: dict[str, list[int]] = {}
    for row, message in curve._messages().items():
        rows.setdefault(message, []).append(row)
    notes = []
    for message, (first, *others) in list(rows.items())[:_NOTES]:
        values = ", ".join(f"{name} = {number(column[first])}" for name, column in curve.columns.items())
        notes.append(f"{curve.status[first]} at {values}{f' and {len(others):,} more' if others else ''}: {message}")
    notes += ["--json has the messages of the other rows."] * (len(rows) > _NOTES)
    counts = ", ".join(f"{count:,} {status}" for status, count in Counter(curve.status.tolist()).most_common())
    return notes + [f"Rows: {counts}."] * (summary or bool(rows))
