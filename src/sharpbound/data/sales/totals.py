"""Adding up the entries, in a grid with a line for each product (and store) and a cell for each period."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sharpbound import limits
from sharpbound.data.sales.entries import Entries
from sharpbound.data.sales.groups import Groups
from sharpbound.data.table import LARGEST, counted
from sharpbound.errors import LimitError, ModelError

_NOTES = 10
_MOST_CELLS = limits.MEMORY_BYTES // 40
_MOST_REFUNDS = 0.25  # of a wide table's cells in one column
_CODES = frozenset(10.0**digits - 1 for digits in range(4, 10))
_LEAST_OTHERS, _FAR_ABOVE = 10, 100
_CANCELLED = 1e-12  # of a period's sales: what is left of them after a refund is rounding


class Line(NamedTuple):
    """`demand` and `forecasts` have a cell for each period, with NaN where that is not known."""

    name: str
    group: int
    demand: np.ndarray
    forecasts: np.ndarray | None
    empty: int
    fault: str


class Grid:
    """`slots` has each entry's period, and only the entries `kept` count. `absent` is what no entry in a cell means."""

    def __init__(
        self, entries: Entries, slots: np.ndarray, periods: int, kept: np.ndarray, groups: Groups, absent: str | None
    ) -> None:
        self._entries, self._groups, self._size = entries, groups, len(kept)
        self._chosen = slice(None) if kept.all() else np.flatnonzero(kept)
        self._blank_is_absent = absent is not None and entries.found.layout != "long"
        self.absent = "missing" if groups.exclusive else absent or "zero"
        self._parts = 1 if groups.of_entries is None else len(groups.names)
        slots = slots[self._chosen]
        keys = np.zeros(len(slots), dtype=np.intp) if entries.products is None else entries.products[self._chosen]
        keys = keys if groups.of_entries is None else keys * self._parts + groups.of_entries[self._chosen]
        present = np.bincount(keys) > 0
        self._keys, self._lines = np.flatnonzero(present), keys if present.all() else (np.cumsum(present) - 1)[keys]
        if entries.found.layout == "long" and entries.found.time is None:
            self.absent = "missing"
            if groups.of_periods is None:
                slots, self._groups = _ranks(self._lines), Groups(groups.names)
                periods = int(slots.max()) + 1
        self.shape = len(self._keys), periods
        if len(self._keys) * periods > _MOST_CELLS:
            raise LimitError(
                f"{len(self._keys):,} products in {periods:,} periods are too many; see --period and --where"
            )
        self._cells = slots
        if len(self._keys) > 1:
            self._cells = self._lines * periods
            self._cells += slots
        self._counts = self._sum(None)
        self._refunds = self._floored = self._empty_cells = 0
        self._empty_notes: list[str] = []
        self._coded: list[str] = []

    def _sum(self, values: np.ndarray | None) -> np.ndarray:
        return np.bincount(self._cells, values, self.shape[0] * self.shape[1]).reshape(self.shape)

    def lines(self, forecasts: np.ndarray | None, hidden: np.ndarray | None) -> Iterator[Line]:
        """`hidden` says for each product in which periods a filter took its row out."""
        entries, expected = self._entries, None
        if forecasts is not None:
            forecasts = forecasts[self._chosen]
            expected = np.where(self._counts > 0, self._sum(forecasts), np.nan)
        for array in range(len(entries.values)):
            demand, empty, faults = self._totals(array, forecasts)
            if hidden is not None:
                demand[hidden[self._keys // self._parts] & (self._counts == 0)] = np.nan
            for line, key in enumerate(self._keys.tolist()):
                name = entries.names[array if entries.products is None else key // self._parts]
                fault = (entries.products is None and self._named_twice(name)) or faults.get(line, "")
                own = None if expected is None else expected[line]
                yield Line(name, key % self._parts, demand[line], own, int(empty[line]), fault)

    def _named_twice(self, name: str) -> str:
        table = self._entries.table
        if len(table._by_key) == len(table.names):
            return ""
        try:
            table._find(name)
        except ModelError as error:
            return str(error)
        return ""

    def _totals(self, array: int, forecasts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, dict[int, str]]:
        """The grid; each line's number of empty cells; and the faults of the lines that have one."""
        values, counts = self._entries.values[array][self._chosen], self._counts
        empty, faults = np.zeros(len(self._keys), dtype=int), {}
        if (most := np.fmax.reduce(values)) in _CODES and _stands_alone(values, most):
            values = np.where(values == most, np.nan, values)
            self._coded.append(
                f"Read {most:.0f} in {self._entries.table._place(*self._first(array, most))} as missing."
            )
        if not (plain := 0 <= values.min() <= most <= LARGEST):
            faults, blank = self._faults(array, values), np.isnan(values)
            blank &= True if forecasts is None else np.isnan(forecasts)  # the others are the periods to order for
            values = np.where(np.abs(values) > LARGEST, 0, values)
            if self._blank_is_absent:
                values, counts = np.where(blank, 0, values), self._sum(~blank)
            elif blank.any():
                empty = np.bincount(self._lines[blank], minlength=len(self._keys))
                self._note_empty(array, blank)
        totals = self._sum(values)
        if not plain and self._entries.products is not None and (values < 0).sum() > (values > 0).sum():
            raise self._entries.table._error("most quantities are negative, but a sale must be positive; see --where")
        if not plain and (values < 0).any():
            sound = ~np.isin(np.arange(len(self._keys)), list(faults))
            self._refunds += int((values < 0)[sound[self._lines]].sum())
            self._floored += int((totals[sound] < 0).sum())
            totals[totals < _CANCELLED * self._sum(np.abs(values))] = 0
        if not counts.all():
            totals[self._unknown(counts)] = np.nan
        return totals, empty, faults

    def _first(self, array: int, value: float) -> tuple[int, int]:
        return self._entries.cell(array, int(np.argmax(self._entries.values[array] == value)))

    def _unknown(self, counts: np.ndarray) -> np.ndarray:
        """The cells without an entry that do not stand for a period without a sale."""
        if self.absent == "zero":
            unknown = np.zeros(self.shape, dtype=bool)
        else:
            unknown = (counts if self.absent == "missing" else np.cumsum(counts, axis=1)) == 0
        return unknown if self._groups.open is None else unknown | ~self._groups.open[self._keys % self._parts]

    def _faults(self, array: int, values: np.ndarray) -> dict[int, str]:
        table, faults = self._entries.table, dict[int, str]()
        places = np.flatnonzero(np.abs(values) > LARGEST)
        if self._entries.products is None and not _may_be_refunds(values):
            places = np.union1d(places, np.flatnonzero(values < 0))
        lines, first, counts = np.unique(self._lines[places], return_index=True, return_counts=True)
        entries = np.arange(self._size)[self._chosen] if len(places) else places
        for line, place, count in zip(lines.tolist(), places[first].tolist(), counts.tolist()):
            (column, row), value = self._entries.cell(array, int(entries[place])), values[place]
            why = "is too large" if abs(value) > LARGEST else "cannot be negative"
            error = table._error(f"{table._place(column, row)}: the demand {value:g} {why}")
            faults[line] = str(table._not_numbers(column, np.full(count, row)) if np.isinf(value) else error)
        return faults

    def _note_empty(self, array: int, blank: np.ndarray) -> None:
        self._empty_cells += int(blank.sum())
        of_entries = np.zeros(self._size, dtype=bool)
        of_entries[self._chosen] = blank
        for offset, rows in enumerate(of_entries.reshape(-1, len(self._entries.table))):
            if len(self._empty_notes) <= _NOTES:
                self._empty_notes += self._entries.table._empty_note(self._entries.found.values[array + offset], rows)

    def notes(self) -> list[str]:
        """What was left out or netted in the lines so far."""
        notes = self._coded[:_NOTES] + self._empty_notes[:_NOTES]
        if len(self._empty_notes) > _NOTES:
            notes.append(f"In all, {self._empty_cells:,} empty cells were left out.")
        if self._empty_cells and self._entries.found.layout == "long":
            notes.append("A product's demand counts as unknown in a period in which one of its quantities is empty.")
        elif self._empty_cells and not any((values == 0).any() for values in self._entries.values):
            notes.append("Warning: the table has empty cells and no zeros. If empty means no sale, add --absent zero.")
        if self._refunds:
            below = f"; {counted(self._floored, 'total')} below 0 counted as 0" * bool(self._floored)
            notes.append(f"Netted {counted(self._refunds, 'refund')} within the period{below}.")
        return notes


def _may_be_refunds(values: np.ndarray) -> bool:
    """Whether the negative totals of a wide table's column are few and small, unlike a code such as -999."""
    negative = values[values < 0]
    return not len(negative) or bool(
        len(negative) <= _MOST_REFUNDS * len(values) and -negative.min() <= np.nanmax(values)
    )


def _stands_alone(values: np.ndarray, code: float) -> bool:
    """Whether a row of nines is far above all the many other quantities, as a code for a missing one is."""
    others = values[(values > 0) & (values < code)]
    return len(others) >= _LEAST_OTHERS and bool(code > _FAR_ABOVE * others.max())


def _ranks(lines: np.ndarray) -> np.ndarray:
    """Each entry's place among those of its line: without dates, every row is a period of its product."""
    order = np.argsort(lines, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(lines[order], lines[order])
    return ranks
