"""`sharpbound verify`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from sharpbound.cli import common
from sharpbound.loading import load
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

    Exit status: 0 proved, 1 not proved, 2 unreadable.
    """
    from sharpbound.checker.verify import verify as check

    outcome = check(file, None if model is None else load(model))
    if as_json:
        print(json.dumps(plain({"format": FORMAT, **vars(outcome)})))
    elif outcome.valid:
        print(printable(f"Proved. {outcome.statement}"))
    else:
        print(printable(f"Not proved: {outcome.reason}.\nThe claim was: {outcome.statement}"))
    raise typer.Exit(0 if outcome.valid else 1)
