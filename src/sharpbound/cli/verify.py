"""`sharpbound verify`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from sharpbound.cli import common
from sharpbound.loading import tables_beside
from sharpbound.model.result import FORMAT, plain
from sharpbound.presentation.text import printable


def verify(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A certificate.", show_default=False)],
    model: Annotated[
        Path | None, typer.Option("--model", metavar="MODEL", help="Check also that it is for this model file.")
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Check a certificate in exact arithmetic, and print what it proves.

    Exit status: 0 proved, 1 not proved, 2 for an unreadable file, a bad model or a check past its budget.
    """
    from sharpbound.checker.verify import check

    outcome = check(file, model, None if model is None else tables_beside(model))
    if as_json:
        print(json.dumps(plain({"format": FORMAT, **vars(outcome)})))
    elif outcome.valid:
        print(printable(f"Proved. {outcome.statement}"))
    else:
        print(printable(f"Not proved: {outcome.reason}.\nThe claim was: {outcome.statement}"))
    raise typer.Exit(0 if outcome.valid else 1)
