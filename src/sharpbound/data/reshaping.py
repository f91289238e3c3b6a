"""Prices that each asset has with dates of its own, as one table with a row for each price."""

import numpy as np

from sharpbound.data import timeline
from sharpbound.data.columns import Cells, TextCells
from sharpbound.data.table import Table


def side_by_side(table: Table) -> Table | None:
    """From columns of dates and of numbers in turn, as terminals export them. None if there is one calendar for all."""
    dated = timeline.date_columns(table)
    if len(dated) < 2 or dated != list(range(0, len(table.names), 2)) or len(table.names) % 2:
        return None
    names, every = table.names[1::2], np.arange(len(table))
    days = [cells.texts(every) for cells in table._columns[::2]]
    if len(set(names)) < len(names) or all(own == days[0] for own in days):
        return None
    columns: list[Cells] = [
        TextCells([day for own in days for day in own]),
        TextCells([name for name in names for _ in every]),
        TextCells([text for cells in table._columns[1::2] for text in cells.texts(every)]),
    ]
    long = table._with(["date", "asset", "price"], columns, np.tile(table._rows, len(names)))
    return long._take(np.flatnonzero(columns[0].filled() | columns[2].filled()))


def one_under_another(table: Table) -> Table | None:
    """The tables of a file that have one header and different titles, with the titles as a first column."""
    if table._stacked is None:
        return None
    titles, columns, rows = table._stacked()
    return table._with(["asset", *table.names], [TextCells(titles), *columns], rows)
