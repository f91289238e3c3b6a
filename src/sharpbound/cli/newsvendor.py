"""`sharpbound newsvendor`"""

import csv
import io
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from sharpbound import samples
from sharpbound.applications.newsvendor.plan import Plan
from sharpbound.cli import tables
from sharpbound.cli.parallel import Jobs, Scheduler, executor_for, progress_bar
from sharpbound.errors import ModelError, printable, shorten
from sharpbound.presentation import table_answers, table_reports

_COSTS = "A table with the columns product, cost, price and perhaps salvage."
_BACKTEST = "Also fit without this last fraction of the rows, and compare realised profits on them."
_ERRORS = 10  # products whose failure is spelled out on standard error


@tables.with_shared_options
def newsvendor(
    context: typer.Context,
    table: Annotated[Path, tables.table_argument("TABLE", "Past demand, one column a product or one row a sale")],
    cost: Annotated[float | None, typer.Option(metavar="C", help="What a unit costs.")] = None,
    price: Annotated[float | None, typer.Option(metavar="P", help="What a unit sells for.")] = None,
    salvage: Annotated[float, typer.Option(metavar="S", help="What a unit left over is worth.")] = 0,
    costs: Annotated[Path | None, typer.Option(metavar="TABLE", help=_COSTS)] = None,
    moments: Annotated[int, typer.Option(metavar="2|4", help="Mean and variance, or the fourth moment too.")] = 2,
    confidence: tables.Confidence = None,
    seed: tables.Seed = 0,
    budget: Annotated[float | None, typer.Option(metavar="B", help="The most that all orders may cost.")] = None,
    backtest: Annotated[float | None, typer.Option(metavar="FRACTION", help=_BACKTEST)] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the orders as CSV, TSV or JSON.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    columns: tables.Columns = None,
    dates: tables.Dates = None,
) -> None:
    """Choose the orders with the best worst-case profit, from past demand."""
    if out is not None and out.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise ModelError(f"--out writes .csv, .tsv or .json, not {out.suffix}; spreadsheets open the first two")
    if costs is not None:
        if str(costs) == str(table) == "-":
            raise ModelError("only one of the two tables can come from standard input")
        tables.check_targets(context, costs)
    history = tables.read_source(context)
    alike = {name: context.params[name] for name in ("decimal", "encoding")}
    by_product = None if costs is None else samples.read_table(costs, **alike)
    with executor_for(jobs, scheduler) as executor, _progress() as progress:
        plan = samples.newsvendor(
            *(history, cost, price, salvage),
            costs=by_product,
            columns=columns,
            moments=moments,
            confidence=confidence,
            seed=seed,
            budget=budget,
            backtest=backtest,
            executor=executor,
            progress=progress,
        )
    legend = "Products, in order:\n" + "\n".join(plan.products[k].name for k in plan._solved)
    files = {} if out is None else {out: lambda: _orders_file(plan, out.suffix.lower())}
    answer = table_answers.orders(plan)
    tables.deliver(context, plan, answer, lambda: table_reports.orders(plan), legend, files)
    failed = [product for product in plan.products if product.status not in ("optimal", "bracketed")]
    for product in failed[:_ERRORS]:
        print(printable(f"error: no order for {shorten(product.name, 40)!r}: {product.message}"), file=sys.stderr)
    if len(failed) > _ERRORS:
        print(f"error: no order for {len(failed) - _ERRORS:,} more; --json and --out say why", file=sys.stderr)
    raise typer.Exit(1 if failed else 0)


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A progress bar that opens once the number of products is known."""
    bars: list[Callable[[int], None]] = []
    with ExitStack() as stack:

        def advance(count: int, total: int) -> None:
            if not bars:
                bars.append(stack.enter_context(progress_bar(total, "Products")))
            bars[0](count)

        yield advance


def _orders_file(plan: Plan, suffix: str) -> str:
    content = plan.to_dict()
    if suffix == ".json":
        return json.dumps(content, allow_nan=False) + "\n"
    rows: list[dict[str, Any]] = []
    for product in content["products"]:
        tested = product.pop("backtest") or {}
        product |= {f"backtest_{rule}_{key}": value for rule, own in tested.items() for key, value in own.items()}
        product["sampling_error"] = "not allowed for" if plan.confidence is None else f"confidence {plan.confidence:g}"
        rows.append({key: _as_text(value) if isinstance(value, str) else value for key, value in product.items()})
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list({key: None for row in rows for key in row}), delimiter="\t" if suffix == ".tsv" else ","
    )
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()  # the mark tells Excel


def _as_text(cell: str) -> str:
    """With an apostrophe wherever a spreadsheet could start a formula, also if it splits cells at semicolons."""
    return ";".join(
        "'" * part.lstrip(' "').startswith(tuple("=+-@＝＋－＠")) + part for part in printable(cell).split(";")
    )
