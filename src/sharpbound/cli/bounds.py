"""`sharpbound bounds`"""

from pathlib import Path
from typing import Annotated

import typer

from sharpbound import samples
from sharpbound.cli import common, tables
from sharpbound.presentation import table_answers, table_reports

_OF = 'A quantity in x: "P[x >= 50]" or "E[max(x - 50, 0)]". May be repeated. By default, a table of VaR and CVaR.'


@tables.with_shared_options
def bounds(
    context: typer.Context,
    table: Annotated[Path, tables.table_argument("TABLE", "The observations")],
    of: Annotated[list[str] | None, typer.Option(metavar="EXPR", help=_OF)] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The column, if there are several.")] = None,
    count_column: Annotated[str | None, typer.Option(metavar="NAME", help="How often each value was seen.")] = None,
    where: tables.Where = None,
    moments: Annotated[int, typer.Option(metavar="K", help="Use the sample's moments up to this order.")] = 2,
    lower: Annotated[float | None, typer.Option(metavar="A", help="The least possible value.")] = None,
    upper: Annotated[float | None, typer.Option(metavar="B", help="The greatest possible value.")] = None,
    confidence: tables.Confidence = None,
    confidence_method: tables.ConfidenceMethod = "bootstrap",
    seed: tables.Seed = 0,
    time_limit: common.TimeLimit = None,
    dates: tables.Dates = None,
) -> None:
    """Find the least and greatest value of quantities, given the moments of a column."""
    found = samples.bounds(tables.read_source(context), of or None, **tables.passed_on(context, samples.bounds))
    legend = f"x is the column {found.column}.\n{found.sampling_error}"
    tables.deliver(context, found, table_answers.bounds(found), lambda: table_reports.bounds(found), legend)
    raise common.exit_status(*(end for each in found.quantities for end in (each.least, each.greatest)))
