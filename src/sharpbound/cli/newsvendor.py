"""`sharpbound newsvendor`"""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from sharpbound import samples
from sharpbound.applications.newsvendor.plan import Plan
from sharpbound.cli import lists, tables
from sharpbound.cli.parallel import Jobs, Scheduler, executor_for, progress_bar, stage_line
from sharpbound.errors import ModelError, printable
from sharpbound.presentation import table_answers, table_reports
from sharpbound.progress import Listener, Step, reported_to

_COSTS = "A table with the columns product, cost, price and perhaps salvage."
_BACKTEST = "Also fit without this last fraction of the rows, and compare realised profits on them."
_OUT = "Write the orders as CSV, TSV or JSON. With --pack, CSV and TSV hold only what a supplier needs."
_SERVICE = "Whatever the distribution, meet demand in full with this chance."
_FILL = "Whatever the distribution, meet this share of demand."
_FORECAST = "Demand is this forecast plus an error like the past ones; order for the rows without a quantity."
_ABSENT = "What a period without a row for a product means. By default, no sale."
_ERRORS = 10  # products whose failure is spelled out on standard error


@tables.with_shared_options
def newsvendor(
    context: typer.Context,
    table: Annotated[Path, tables.table_argument("TABLE", "Past sales, in any usual layout")],
    cost: Annotated[float | None, typer.Option(metavar="C", help="What a unit costs.")] = None,
    price: Annotated[float | None, typer.Option(metavar="P", help="What a unit sells for.")] = None,
    salvage: Annotated[float, typer.Option(metavar="S", help="What a unit left over is worth.")] = 0,
    costs: Annotated[Path | None, typer.Option(metavar="TABLE", help=_COSTS)] = None,
    moments: Annotated[int, typer.Option(metavar="2|4", help="Mean and variance, or the fourth moment too.")] = 2,
    confidence: tables.Confidence = None,
    confidence_method: tables.ConfidenceMethod = "bootstrap",
    seed: tables.Seed = 0,
    pack: Annotated[
        float | None, typer.Option(metavar="N", help="Order whole multiples of N; 1 for whole units.")
    ] = None,
    service_level: Annotated[float | None, typer.Option(metavar="L", help=_SERVICE)] = None,
    fill_rate: Annotated[float | None, typer.Option(metavar="R", help=_FILL)] = None,
    by: Annotated[str | None, typer.Option(metavar="weekday|month|COLUMN", help="One order for each group.")] = None,
    forecast_column: Annotated[str | None, typer.Option(metavar="NAME", help=_FORECAST)] = None,
    budget: Annotated[float | None, typer.Option(metavar="B", help="The most that a period's orders may cost.")] = None,
    backtest: Annotated[float | None, typer.Option(metavar="FRACTION", help=_BACKTEST)] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=_OUT)] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    layout: tables.Layout = None,
    date_column: tables.DateColumn = None,
    product_column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of products.")] = None,
    quantity_column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of quantities.")] = None,
    count_rows: Annotated[bool, typer.Option("--count-rows", help="Each row is one unit sold.")] = False,
    period: Annotated[str | None, typer.Option(metavar="day|week|month", help="What an order covers.")] = None,
    absent: Annotated[str | None, typer.Option(metavar="zero|missing|since-first", help=_ABSENT)] = None,
    where: tables.Where = None,
    columns: tables.Columns = None,
    dates: tables.Dates = None,
) -> None:
    """Choose the orders with the best worst-case profit, from past demand."""
    lists.check_suffix(out)
    if costs is not None:
        if str(costs) == str(table) == "-":
            raise ModelError("only one of the two tables can come from standard input")
        tables.check_targets(context, costs)
    history = tables.read_source(context)
    alike = {name: context.params[name] for name in ("decimal", "encoding")}
    by_product = None if costs is None else samples.read_table(costs, **alike)
    with executor_for(jobs, scheduler) as executor, _progress() as progress:
        own = tables.passed_on(context, samples.newsvendor, "costs")
        plan = samples.newsvendor(
            history, cost, price, salvage, costs=by_product, executor=executor, progress=progress, **own
        )
    titles = [table_answers.title_of(plan.products[k], 200) for k in plan._solved.values()]
    legend = "\n".join(["Products, in order:", *titles])
    files = lists.list_file(out, plan.to_dict, lambda: _details(plan) if pack is None else _for_a_supplier(plan))
    answer = table_answers.orders(plan)
    tables.deliver(context, plan, answer, lambda: table_reports.orders(plan), legend, files)
    failed = [product for product in plan.products if product.status not in ("optimal", "bracketed")]
    for product in failed[:_ERRORS]:
        print(printable(f"error: no order for {table_answers.title_of(product)!r}: {product.message}"), file=sys.stderr)
    if len(failed) > _ERRORS:
        print(f"error: no order for {len(failed) - _ERRORS:,} more; --json says why", file=sys.stderr)
    raise typer.Exit(1 if failed else 0)


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar while products are counted, and the stage at other times."""
    stack, done = ExitStack(), 0
    bar: Callable[[int], None] | None = None
    line: Listener | None = None

    def advance(count: int, total: int) -> None:
        nonlocal bar, line, done
        if bar is None:
            stack.close()
            bar, line = stack.enter_context(progress_bar(total, "Products")), None
            bar(done)
        bar(count)
        done += count

    def show(step: Step) -> None:
        nonlocal bar, line
        if line is None and sys.stderr.isatty():
            stack.close()
            bar, line = None, stack.enter_context(stage_line())
        if line is not None:
            line(step)

    with stack, reported_to(show):
        yield advance


def _details(plan: Plan) -> list[list[Any]]:
    """Every figure. Those up to `sampling_error` keep their places for programs that count columns."""
    rows: list[dict[str, Any]] = []
    for product in plan.to_dict()["products"]:
        cut = list(product).index("backtest")
        first, (_, tested), rest = (
            list(product.items())[:cut],
            list(product.items())[cut],
            list(product.items())[cut + 1 :],
        )
        row = dict(first) | {f"backtest_{rule}_{k}": v for rule, own in (tested or {}).items() for k, v in own.items()}
        row["sampling_error"] = "not allowed for" if plan.confidence is None else f"confidence {plan.confidence:g}"
        rows.append(row | {key: value for key, value in rest if value is not None})
    header = list({key: None for row in sorted(rows, key=len, reverse=True) for key in row})
    return [header, *([row.get(key) for key in header] for row in rows)]


def _for_a_supplier(plan: Plan) -> list[list[Any]]:
    """What to deliver, without the buyer's prices and profits, and without lines for nothing."""
    keys = [key for key in ("group", "period") if any(getattr(product, key) is not None for product in plan.products)]
    lines: list[list[Any]] = [["name", *keys, "order", "packs", "pack"]]
    for p in plan.products:
        if p.order > 0 and p.pack is not None:
            order, pack = (int(amount) if amount == int(amount) else amount for amount in (p.order, p.pack))
            lines.append([p.name, *(getattr(p, key) for key in keys), order, p.packs, pack])
    return lines
