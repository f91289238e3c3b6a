"""`sharpbound options`"""

from pathlib import Path
from typing import Annotated

import typer

from sharpbound import samples
from sharpbound.cli import common, tables
from sharpbound.presentation import table_answers, table_reports


@tables.with_shared_options
def options(
    context: typer.Context,
    table: Annotated[Path, tables.table_argument("QUOTES", "Strikes with the bids and asks of calls and puts")],
    payoff: Annotated[str, typer.Option(metavar="EXPR", help='In the price s at expiry: "max(s - 105, 0)".')],
    discount: Annotated[float, typer.Option(metavar="D", help="What 1 paid at expiry is worth today.")] = 1,
    forward: Annotated[float | None, typer.Option(metavar="F", help="The forward price, if it is traded.")] = None,
    upper: Annotated[float | None, typer.Option(metavar="B", help="The greatest possible price at expiry.")] = None,
    widen: Annotated[float, typer.Option(metavar="AMOUNT", help="Lower each bid and raise each ask by this.")] = 0,
    expiry: Annotated[str | None, typer.Option(metavar="DATE", help="Use the quotes that expire then.")] = None,
    type: Annotated[str | None, typer.Option(metavar="call|put", help="What the quotes are, or which to use.")] = None,
    where: tables.Where = None,
    time_limit: common.TimeLimit = None,
    dates: tables.Dates = None,
) -> None:
    """Bound the arbitrage-free price of a payoff from option quotes, with the hedges."""
    found = samples.options(tables.read_source(context), payoff, **tables.passed_on(context, samples.options))
    tables.deliver(context, found, table_answers.prices(found), lambda: table_reports.prices(found))
    raise common.exit_status(found.least, found.greatest)
