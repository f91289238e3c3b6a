"""`sharpbound portfolio`"""

from pathlib import Path
from typing import Annotated

import typer

from sharpbound import samples
from sharpbound.cli import common, tables
from sharpbound.presentation import table_answers, table_reports


@tables.with_shared_options
def portfolio(
    context: typer.Context,
    table: Annotated[Path, tables.table_argument("PRICES", "One column an asset and one row a period")],
    level: Annotated[float, typer.Option(metavar="L", help="0.95 looks at the worst 5% of the outcomes.")] = 0.95,
    returns: Annotated[bool, typer.Option("--returns", help="The table holds returns, not prices.")] = False,
    max_weight: Annotated[float, typer.Option(metavar="W", help="The most that one asset may have.")] = 1,
    confidence: tables.Confidence = None,
    seed: tables.Seed = 0,
    time_limit: common.TimeLimit = None,
    columns: tables.Columns = None,
    dates: tables.Dates = None,
) -> None:
    """Choose the weights with the least worst-case CVaR, from past prices."""
    found = samples.portfolio(
        tables.read_source(context),
        level,
        returns=returns,
        columns=columns,
        max_weight=max_weight,
        confidence=confidence,
        seed=seed,
        time_limit=time_limit,
    )
    legend = "\n".join([found.sampling_error, "Assets, in order:", *found.weights])
    tables.deliver(context, found, table_answers.weights(found), lambda: table_reports.weights(found), legend)
    raise common.exit_status(found.result)
