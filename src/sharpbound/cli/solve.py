"""`sharpbound solve`"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from sharpbound.cli import common
from sharpbound.loading import load
from sharpbound.model.result import FORMAT
from sharpbound.presentation.text import summary


def solve(
    model: common.ModelFile,
    as_json: common.Json = False,
    settings: common.Settings = None,
    both: Annotated[bool, typer.Option("--both", help="Find the least and the greatest value.")] = False,
    method: common.Method = "auto",
    solver: common.Solver = "clarabel",
    tol: common.Tolerance = 1e-6,
    time_limit: common.TimeLimit = None,
    max_order: common.MaxOrder = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the result, with its model, as JSON.")] = None,
) -> None:
    """Find the worst case of a model, the distribution that causes it, and the best decision."""
    problem = load(model)
    options: dict[str, Any] = {"method": method, "solver": solver, "tol": tol, "time_limit": time_limit}
    options |= {"max_order": max_order, "parameters": common.overrides(settings)}
    results = problem.range(**options) if both else (problem.solve(**options),)
    result = results[-1] if problem._model.upward else results[0]  # the one that the model asks for
    if not as_json:
        print("\n\n".join(map(summary, results)))
    elif both:
        print(json.dumps({"format": FORMAT, "least": results[0].to_dict(), "greatest": results[-1].to_dict()}))
    else:
        print(result.to_json())
    if save is not None:
        result.save(save)
    raise common.exit_status(*results)
