"""`sharpbound portfolio`"""

from pathlib import Path
from typing import Annotated

import typer

from sharpbound import samples
from sharpbound.cli import common, lists, tables
from sharpbound.presentation import table_answers, table_reports

_PERCENT = "The table holds returns in percent; or says that large returns are fractions all the same."
_RADIUS = "In place of the moments: every distribution within this Wasserstein distance of the past returns."
_BACKTEST = "Also fit without this last fraction, and compare with equal weights and least variance on it."


@tables.with_shared_options
def portfolio(
    context: typer.Context,
    table: Annotated[Path, tables.table_argument("PRICES", "One column an asset, or one row a price")],
    level: Annotated[float, typer.Option(metavar="L", help="0.95 looks at the worst 5% of the outcomes.")] = 0.95,
    returns: Annotated[bool, typer.Option("--returns", help="The table holds returns, not prices.")] = False,
    percent: Annotated[bool | None, typer.Option("--percent/--no-percent", help=_PERCENT, show_default=False)] = None,
    max_weight: Annotated[float, typer.Option(metavar="W", help="The most that one asset may have.")] = 1,
    min_return: Annotated[
        float | None, typer.Option(metavar="M", help="The least mean return a period, such as 0.0005.")
    ] = None,
    radius: Annotated[float | None, typer.Option(metavar="R", help=_RADIUS)] = None,
    backtest: Annotated[float | None, typer.Option(metavar="FRACTION", help=_BACKTEST)] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the weights as CSV, TSV or JSON.")] = None,
    confidence: tables.Confidence = None,
    seed: tables.Seed = 0,
    time_limit: common.TimeLimit = None,
    layout: tables.Layout = None,
    date_column: tables.DateColumn = None,
    product_column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of assets.")] = None,
    quantity_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of prices or returns.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="day|week|month", help="Use the returns of this period.")
    ] = None,
    where: tables.Where = None,
    columns: tables.Columns = None,
    dates: tables.Dates = None,
) -> None:
    """Choose the weights with the least worst-case CVaR, from past prices."""
    lists.check_suffix(out)
    found = samples.portfolio(tables.read_source(context), level, **tables.passed_on(context, samples.portfolio))
    files = lists.list_file(out, found.to_dict, lambda: [["asset", "weight"], *found.to_dict()["weights"].items()])
    legend = "\n".join([found.sampling_error, "Assets, in order:", *found.weights])
    tables.deliver(context, found, table_answers.weights(found), lambda: table_reports.weights(found), legend, files)
    raise common.exit_status(found.result)
