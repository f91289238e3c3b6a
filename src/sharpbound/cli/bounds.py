"""`sharpbound bounds`"""

from pathlib import Path
from typing import Annotated

import typer

from sharpbound import samples
from sharpbound.cli import common, tables
from sharpbound.presentation import table_answers, table_reports


@tables.with_shared_options
def bounds(
    context: typer.Context,
    table: Annotated[Path, tables.table_argument("TABLE", "The observations")],
    of: Annotated[str, typer.Option(metavar="EXPR", help='The quantity, in x: "P[x >= 50]" or "E[max(x - 50, 0)]".')],
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The column, if there are several.")] = None,
    moments: Annotated[int, typer.Option(metavar="K", help="Use the sample's moments up to this order.")] = 2,
    lower: Annotated[float | None, typer.Option(metavar="A", help="The least possible value.")] = None,
    upper: Annotated[float | None, typer.Option(metavar="B", help="The greatest possible value.")] = None,
    confidence: tables.Confidence = None,
    seed: tables.Seed = 0,
    time_limit: common.TimeLimit = None,
) -> None:
    """Find the least and greatest value of a quantity, given the moments of a column."""
    found = samples.bounds(
        tables.read_source(context),
        of,
        column=column,
        moments=moments,
        lower=lower,
        upper=upper,
        confidence=confidence,
        seed=seed,
        time_limit=time_limit,
    )
    legend = f"x is the column {found.column}.\n{found.sampling_error}"
    tables.deliver(context, found, table_answers.bounds(found), lambda: table_reports.bounds(found), legend)
    raise common.exit_status(found.least, found.greatest)
