"""Which columns of a table of sales hold the date, the product and the quantity.

A role is guessed only where one column fits it. Otherwise the table is refused, with the options that settle it.
"""

from dataclasses import dataclass

import numpy as np

from sharpbound.data.questions import Reading, Unsettled, together
from sharpbound.data.roles import TIME, left_out, named_columns, no_numbers, period_headers
from sharpbound.data.sales import evidence
from sharpbound.data.sales.layouts import are_baskets, layout_of
from sharpbound.data.sales.marks import ask_about_other_rows
from sharpbound.data.sales.products import ask_about_stores, product_column
from sharpbound.data.sales.quantities import product_columns, quantity_column
from sharpbound.data.sales.survey import Choices, Survey
from sharpbound.data.table import Table
from sharpbound.data.timeline import Timeline


@dataclass(frozen=True)
class Columns:
    """`values` are the products of a wide table, the periods of one with a row a product, or the one quantity."""

    layout: str
    time: Timeline | None
    product: int | None
    values: list[int]


def find_columns(table: Table, choices: Choices, taken: set[int], notes: list[str]) -> Columns:
    """`taken` are the columns that `--where`, `--by` and `--forecast-column` name."""
    survey = Survey(table, choices, taken)
    if table._tables:
        ways = [Reading(f"The one at row {row} {title}".strip(), {"header_row": row}) for row, title in table._tables]
        survey.ask(f"The file holds {len(ways)} tables, one under the other.", ways)
    found = {"wide": _wide, "long": _long, "rows": _rows}[layout_of(survey)](survey, notes)
    if found.product is not None and (question := table._encoding.question(table._labels(found.product)[0])):
        survey.doubts.append(Unsettled(question.reason[0].upper() + question.reason[1:], question.readings))
    if survey.doubts:
        question = together(survey.doubts)
        ways = [way for way in map(_consistent, question.readings) if way is not None]
        raise table._question(f"the table can be read in more than one way. {question.reason}", ways)
    return found


def _consistent(way: Reading) -> Reading | None:
    """Without the answers to other doubts that this reading has no use for; None if it contradicts one."""
    if way.options.get("layout") == "wide":
        of_long = ("product_column", "quantity_column", "count_rows")
        return Reading(way.meaning, {name: value for name, value in way.options.items() if name not in of_long})
    return None if way.options.get("product_column", 0) == way.options.get("quantity_column") else way


def _wide(survey: Survey, notes: list[str]) -> Columns:
    table, choices = survey.table, survey.choices
    if survey.repeats and choices.layout is None:
        ask_about_stores(survey, None, {"layout": "wide"})
    if survey.time is not None and survey.repeats and not survey.time.dated and _come_round_again(survey):
        survey.time = None
    elif survey.repeats and not survey.taken:
        notes.append("Rows of one period were added up.")
    if chosen := choices.columns or choices.quantity_column:
        return Columns("wide", survey.time, None, named_columns(table, chosen))
    products = product_columns(survey)
    if choices.absent is None and survey.repeats and are_baskets(table, products):
        ways = [Reading("None was sold", {"absent": "zero"}), Reading("Leave them out", {"absent": "missing"})]
        survey.ask("Each row seems to be one purchase, with empty cells for the other products.", ways)
    if choices.layout is None and not table._bare and (flags := evidence.possible_flags(table, products)):
        notes.append(f"Warning: {table._listed(flags)} may be flags, with only 0 and 1. --column chooses the products.")
    notes += left_out(table, survey.roles, [*survey.time_columns, *survey.taken])
    return Columns("wide", survey.time, None, products)


def _come_round_again(survey: Survey) -> bool:
    """Whether periods such as weeks 1 to 52 repeat in turn, with no store or year to tell the rounds apart."""
    assert survey.time is not None
    parted = survey.labels or survey.taken or survey.named(survey.numbers, "store") or survey.choices.date_column
    return not parted and bool(np.diff(survey.time.codes).all())


def _rows(survey: Survey, notes: list[str]) -> Columns:
    table, choices = survey.table, survey.choices
    periods = named_columns(table, choices.columns) if choices.columns else period_headers(table)[0]
    survey.time, survey.repeats = None, False
    ask_about_other_rows(survey)
    rest = [k for k in range(len(table.names)) if k not in periods]
    product = product_column(survey, [k for k in rest if k in survey.labels] or rest[:1])
    if not periods:
        totals = survey.named(survey.numbers, "total")
        periods = [k for k in survey.numbers if k not in totals and not evidence.against(table, k)]
    if not (periods := [k for k in periods if k != product and k not in survey.taken]):
        raise no_numbers(table)
    if product is None:
        raise table._error("with one row a product, a column must name the products; see --product-column")
    if survey.distinct(product) < len(table) and choices.product_column is None:
        ask_about_stores(survey, product, {"product_column": table.names[product]}, across=True)
    if survey.distinct(product) < len(table) and not survey.taken and table._columns[product].filled().all():
        notes.append("Rows of one product were added up.")
    if unused := sorted(set(range(len(table.names))) - {product, *periods, *survey.taken}):
        notes.append(f"Left out as no period: {table._listed(unused)}.")
    return Columns("rows", None, product, periods)


def _long(survey: Survey, notes: list[str]) -> Columns:
    table, choices = survey.table, survey.choices
    chosen = choices.quantity_column or choices.columns
    values = named_columns(table, chosen) if chosen and not choices.count_rows else []
    if len(values) > 1:
        raise table._error(f"with one row a sale, one column holds the quantities, not {table._listed(values)}")
    ask_about_other_rows(survey)
    product = product_column(survey, [k for k in survey.labels if k not in values], values)
    if survey.doubts and "layout" in survey.doubts[-1].readings[0].options:  # the likeliest reading has no quantity
        return Columns("long", survey.time, product, values)
    if product is not None and product in values:
        raise table._error(f"column {table.names[product]!r} cannot hold both the products and the quantities")
    if not values and not choices.count_rows:
        values = quantity_column(survey, product)
    used = {product, *values, *survey.taken, *survey.time_columns}
    unused = [k for k in range(len(table.names)) if k not in used]
    if survey.time is None:
        _ask_about_periods(survey, values, [k for k in unused if survey.roles[k] not in (TIME, "row numbers")])
    elif choices.product_column is None and product is not None:
        ask_about_stores(survey, product, {"product_column": table.names[product]})
    notes += [f"Not used: {table._listed(unused)}."] * bool(unused)
    return Columns("long", survey.time, product, values)


def _ask_about_periods(survey: Survey, values: list[int], unused: list[int]) -> None:
    """Without dates each row is a period, unless other columns suggest that it is a single sale."""
    if not values and not survey.doubts:
        raise survey.table._error("rows can be counted only by period, and no column holds dates; see --date-column")
    telling = [k for k in unused if k in survey.labels or survey.hinted([k], "record", "code", "date", "calendar")]
    if telling and survey.choices.layout is None and not survey.choices.columns:
        ways = survey.offers("Periods from {}", "date_column", [k for k in telling if k in survey.labels][:2])
        survey.ask("No column holds dates.", [*ways, Reading("Each row is a whole period", {"layout": "long"})])
