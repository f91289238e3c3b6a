"""Whether a table of sales has one column a product, one row a sale or one row a product."""

import numpy as np

from sharpbound.data import dates
from sharpbound.data.questions import Reading
from sharpbound.data.roles import is_period_stem, is_whole, period_headers, period_stem
from sharpbound.data.sales import evidence
from sharpbound.data.sales.survey import Survey
from sharpbound.data.table import Table
from sharpbound.data.vocabulary import meaning

WIDE, ROWS = Reading("One column a product", {"layout": "wide"}), Reading("One row a product", {"layout": "rows"})
_NOW_AND_THEN = 1.1  # rows a period
_STEPS = 200  # rows that show whether times are evenly spaced


def layout_of(survey: Survey) -> str:
    choices, names = survey.choices, survey.names
    if choices.layout is not None:
        return choices.layout
    if choices.count_rows or (choices.product_column and choices.quantity_column):
        return "long"
    if survey.table._bare:
        return "long" if choices.product_column else "wide"
    unnamed = [k for k in survey.numbers if not meaning(names[k]).sure]
    if not (choices.quantity_column or choices.forecast_column or choices.date_column) and _has_periods_across(
        survey, unnamed
    ):
        return "rows"
    if choices.product_column or survey.hinted(survey.labels, "product"):
        return "long"
    varied = [k for k in survey.labels if survey.distinct(k) > 1]
    several = len(unnamed) > 1 and not survey.named(survey.numbers, "quantity", "sales", "value")
    if survey.repeats:
        stores = {*survey.taken, *survey.named(range(len(names)), "store")}
        by_store = several and any(map(survey.once_a_period, stores)) and not survey.named(varied, "name")
        by_time = not varied and (_evenly_spaced(survey) or (several and _has_no_codes(survey)))
        return "wide" if by_store or by_time or (several and are_baskets(survey.table, unnamed)) else "long"
    # With one row a period, a column of text may still name the product that the row is about.
    varied = [k for k in varied if k not in survey.taken and survey.distinct(k) < len(survey.table)]
    if not varied or choices.columns:
        return "wide"
    if not several or any(evidence.is_factor(survey.table, k, survey.numbers) for k in survey.numbers):
        return "long"
    reason = f"The products may be the columns {survey.table._listed(unnamed)}, or be named in {names[varied[0]]!r}."
    survey.ask(reason, [WIDE, *survey.offers("Products from {}", "product_column", varied)])
    return "wide"


def are_baskets(table: Table, columns: list[int]) -> bool:
    """Whether most of these columns have whole numbers in a few rows and nothing in the others."""
    sparse = [k for k in columns if np.isnan(values := table._roughly(k)).mean() > 0.5 and is_whole(values)]
    return len(sparse) > max(1, len(columns) / 2)


def _has_periods_across(survey: Survey, unnamed: list[int]) -> bool:
    table, choices, time = survey.table, survey.choices, survey.time
    periods, sure = period_headers(table)
    if sure and time is not None:  # such as the date of the last delivery, beside a column for each day
        return 2 * len(periods) >= len(survey.numbers) and dates.is_date(table.names[periods[0]])
    labels = survey.labels if choices.product_column is None else [table._index(choices.product_column)]
    if sure:
        return bool(labels) or dates.is_date(table.names[periods[0]]) or (0 not in periods and 0 in survey.numbers)
    once = [k for k in labels if survey.distinct(k) == len(table) and not _names_periods(survey, k)]
    if time is not None or not once or len(unnamed) < 2 or choices.columns:
        return False
    if choices.product_column is None:
        survey.ask(f"Column {table.names[once[0]]!r} may name products or periods.", [ROWS, WIDE])
    return True


def _names_periods(survey: Survey, column: int) -> bool:
    """Whether the cells are weekdays, months, or such as "Week 12"."""
    return all(is_period_stem(period_stem(text)) for text in survey.table._columns[column].sample())


def _has_no_codes(survey: Survey) -> bool:
    """Whether periods repeat only now and then, or all equally often with no number that could name a product."""
    assert survey.time is not None
    counts = np.bincount(survey.time.codes)
    if survey.hinted(survey.numbers, "code", "record", "store"):
        return False
    if counts.mean() <= _NOW_AND_THEN:
        return True
    coded = [k for k in survey.numbers if survey.distinct(k) < 2 * counts.max() and survey.once_a_period(k)]
    return not coded and (np.ptp(counts) == 0 or (not survey.time.dated and np.ptp(counts) == 1))


def _evenly_spaced(survey: Survey) -> bool:
    """Whether the rows are times of day a fixed step apart, such as hours, and not single sales."""
    table, columns = survey.table, survey.time_columns
    if len(columns) != 1 or table._kind(columns[0]) != "date":
        return False
    texts = table._columns[columns[0]].texts(np.arange(min(len(table), _STEPS)))
    steps = np.abs(np.diff(dates.read_dates(texts, table._date_order).days)).round(6)
    return bool(steps.min() > 0 and (steps == np.median(steps)).mean() >= 0.5)
