"""Options and behaviour that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from sharpbound.errors import ModelError, located, shorten
from sharpbound.model.modelfile import parse_toml, with_fractions
from sharpbound.model.result import Result

TOLERANCE = 1e-6  # the default of `Problem.solve`

ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the summary.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a parameter. May be repeated.")
]
Method = Annotated[str, typer.Option(metavar="auto|sos", help="sos solves the dense sum-of-squares program.")]
Solver = Annotated[str, typer.Option(metavar="NAME", help="clarabel, or any solver that CVXPY has installed.")]
Tolerance = Annotated[float, typer.Option("--tol", metavar="T", help="The relative bracket width that is optimal.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="Return the best bracket found by then.")]
MaxOrder = Annotated[int | None, typer.Option(metavar="N", help="The highest order of the moment hierarchy.")]


def overrides(settings: Sequence[str] | None) -> dict[str, Any]:
    """The values of `--set NAME=VALUE`: numbers, or lists as a model file writes them."""
    values = {}
    for setting in settings or ():
        name, equals, text = (part.strip() for part in setting.partition("="))
        with located(f"--set {shorten(setting, 40)}"):
            try:
                written = f'"{text}"' if "/" in text and "[" not in text else "0" * (text[:1] == ".") + text
                values[name] = with_fractions(parse_toml(f"value = {written}")["value"])
            except ModelError:
                equals = ""
            if not equals:
                raise ModelError("write NAME=VALUE, with a number such as 1.5 or a list such as [1, 2]")
    return values


def exit_status(*results: Result) -> typer.Exit:
    """0 if every result has a bound, and 1 otherwise."""
    return typer.Exit(0 if all(result.status in ("optimal", "bracketed") for result in results) else 1)
