"""What the user said about a table of sales, and a first look at its columns."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbound.data import dates, timeline
from sharpbound.data.columns import all_distinct, determines, paired
from sharpbound.data.questions import Reading, Unsettled, check_choice
from sharpbound.data.roles import DATA, TIME, is_whole, roles_of
from sharpbound.data.table import Table
from sharpbound.data.timeline import Timeline
from sharpbound.data.vocabulary import is_named, meaning
from sharpbound.errors import ModelError

LAYOUTS, PERIODS, ABSENT = ("wide", "long", "rows"), ("day", "week", "month"), ("zero", "missing", "since-first")
_OFFERED = 4  # readings for one doubt
_YES_OR_NO = {"true", "false", "yes", "no", "y", "n", "ja", "nein", "oui", "non", "sí", "sim", "não"}


@dataclass(frozen=True)
class Choices:
    """What the user said about the table: the arguments of `samples.newsvendor` with these names."""

    layout: str | None = None
    date_column: str | None = None
    product_column: str | None = None
    quantity_column: str | None = None
    count_rows: bool = False
    period: str | None = None
    absent: str | None = None
    where: Any = None
    by: str | None = None
    forecast_column: str | None = None
    columns: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name, allowed in (("layout", LAYOUTS), ("period", PERIODS), ("absent", ABSENT)):
            check_choice(name, getattr(self, name), allowed)
        if self.count_rows and self.quantity_column is not None:
            raise ModelError("give --quantity-column or --count-rows, not both")
        if self.layout in ("wide", "rows") and self.count_rows:
            raise ModelError(f"--count-rows needs one row a sale, not --layout {self.layout}")
        if self.layout == "wide" and self.product_column is not None:
            raise ModelError("with --layout wide the products are columns; choose them with --column")
        if self.layout == "rows" and not (self.date_column is self.quantity_column is self.forecast_column is None):
            raise ModelError("with --layout rows the columns are periods, so none holds dates, quantities or forecasts")


class Survey:
    """The columns by kind, and the doubts that have come up. They are collected, so that one refusal settles all.

    `taken` are the columns that `--where`, `--by` and `--forecast-column` name. `numbers` may hold demand, `labels`
    may name products, and `repeats` says that some period has several rows.
    """

    def __init__(self, table: Table, choices: Choices, taken: set[int]) -> None:
        self.table, self.choices, self.taken, self.names = table, choices, taken, table.names
        self.doubts: list[Unsettled] = []
        self.roles = roles_of(table)
        self.time = None if choices.layout == "rows" else self._timeline()
        self.time_columns = self.time.columns if self.time else ()
        for column in self.time_columns:
            self.roles[column] = TIME
        if choices.forecast_column is not None:
            self.roles[table._index(choices.forecast_column)] = "forecasts"
        self.numbers = [k for k, role in enumerate(self.roles) if role == DATA]
        self.repeats = self.time is not None and self.time.has_repeats()
        self.labels = [k for k, role in enumerate(self.roles) if self._may_name_products(k, role)]

    def _timeline(self) -> Timeline | None:
        table = self.table
        if self.choices.date_column is not None:
            return timeline.of_column(table, table._index(self.choices.date_column))
        if not (columns := timeline.date_columns(table)):
            return timeline.of_calendar_parts(table)
        column, question = timeline.choose_date(table, columns)
        self.doubts += [question] if question else []
        return timeline.of_column(table, column)

    def _may_name_products(self, column: int, role: str) -> bool:
        """Numbers under a name such as `sku`; and any text but remarks, flags, receipts, clocks and weekdays."""
        cells, name = self.table._columns[column], self.names[column]
        if role in (DATA, "row numbers"):
            beside_others = cells.kind == "number" and (self.repeats or self.numbers != [column])
            kinds = ["product", *["category"] * (self.repeats and "text" not in self.roles)]
            return beside_others and is_named(name, *kinds) and is_whole(self.table._roughly(column))
        if role != "text" or is_named(name, "product"):
            return role == "text"
        some = {text.casefold() for text in cells.sample()}
        if is_named(name, "other", "money", "rating", "record") or timeline.is_clock(self.table, column):
            return False
        if some <= _YES_OR_NO or all(text[0] == "#" and text[1:].isdigit() for text in some):
            return False
        if self.time is not None and self.time.dated and 1 < len(some) <= len(dates.MONTHS) < len(self.time.times):
            for part in (dates.weekday_of, dates.month_of):
                if determines(part(self.time.times)[self.time.codes], self.codes(column)):
                    return False
        filled = cells.filled()
        return bool(filled.mean() > 0.5 or (filled[0] and all_distinct(self.codes(column)[filled]) and len(some) > 1))

    def ask(self, reason: str, ways: Sequence[Reading]) -> None:
        self.doubts.append(Unsettled(reason, ways[:_OFFERED]))

    def offers(self, what: str, option: str, columns: Iterable[int]) -> list[Reading]:
        """A reading for each column in some role. `what` has a place for its name."""
        names = [self.names[column] for column in columns]
        return [Reading(what.format(repr(name)), {option: [name] if option == "columns" else name}) for name in names]

    def named(self, columns: Iterable[int], *kinds: str) -> list[int]:
        """Those whose names surely mean one of these kinds."""
        return [k for k in columns if is_named(self.names[k], *kinds)]

    def hinted(self, columns: Iterable[int], *kinds: str) -> list[int]:
        """Those whose names may mean one of them."""
        return [k for k in columns if meaning(self.names[k]).kind in kinds]

    def codes(self, column: int | None) -> np.ndarray:
        return np.zeros(len(self.table), dtype=np.intp) if column is None else self.table._labels(column)[1]

    def distinct(self, column: int) -> int:
        return len(self.table._labels(column)[0])

    def once_a_period(self, *columns: int | None) -> bool:
        """Whether no two rows of one period agree in these columns."""
        return self.time is None or all_distinct(functools.reduce(paired, map(self.codes, columns), self.time.codes))
