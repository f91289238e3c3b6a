"""The values of one column, perhaps with a column that says how often each was seen."""

import re
from dataclasses import dataclass

import numpy as np

from sharpbound.data.questions import Reading
from sharpbound.data.roles import data_columns, is_whole
from sharpbound.data.table import Table, counted
from sharpbound.data.vocabulary import is_named, words_of

_COUNTS = re.compile(
    r"(?:n|counts?|freq\w*|number|occurrences|cases|haufigkeit|anzahl|effectifs?|frecuencia)(?: .*)?|.* count"
)
_OFFERED = 4


@dataclass(frozen=True)
class Observations:
    """The cells that are not empty, their rows, and how often each was seen; `counts` is None for once."""

    column: int
    values: np.ndarray
    rows: np.ndarray
    counts: np.ndarray | None
    empty: int
    reading: list[str]

    @property
    def size(self) -> int:
        return len(self.values) if self.counts is None else int(self.counts.sum())


def read_observations(table: Table, column: str | None, count_column: str | None, notes: list[str]) -> Observations:
    tally = None if count_column is None else table._index(count_column)
    index = _only_column(table, tally, notes) if column is None else table._index(column)
    if index == tally:
        raise table._error(f"column {table.names[index]!r} cannot hold both the values and their counts")
    cells = table._numbers(index)
    known, counts = ~np.isnan(cells), None
    notes += table._empty_note(index, ~known)
    empty = int((~known).sum())
    if tally is not None:
        counts = table._numbers(tally)
        if (wrong := known & ~((counts >= 0) & (counts == np.floor(counts)))).any():
            raise table._error(
                f"{table._place(tally, int(np.argmax(wrong)))}: a count must be a whole number of at least 0"
            )
        known &= counts > 0
    elif likely := [k for k in _tallies(table) if k != index]:
        notes.append(f"Warning: each row counted once. If {table.names[likely[0]]!r} holds counts, add --count-column.")
    notes += _single_sales(table)
    if not known.any():
        raise table._error(
            f"every cell of {table.names[index]!r} is empty{' or has a count of 0' * (tally is not None)}"
        )
    found = Observations(
        index, cells[known], np.flatnonzero(known), None if counts is None else counts[known], empty, []
    )
    how_often = "" if tally is None else f", each as often as {table.names[tally]!r} says"
    found.reading.append(
        f"{table._source}: {counted(len(table), 'row')}; values from {table.names[index]!r}{how_often}. "
        f"{counted(found.size, 'observation')} from {found.values.min():g} to {found.values.max():g}."
    )
    return found


def _single_sales(table: Table) -> list[str]:
    """A warning if the rows are sales of products, whose demand in a period is something else."""
    if not (table._of_kind("date") and any(is_named(table.names[k], "product") for k in table._of_kind("text"))):
        return []
    return ["Warning: each row is one observation. Rows of one day are not added up, and a day without a row is no 0."]


def _tallies(table: Table) -> list[int]:
    named = [k for k, name in enumerate(table.names) if _COUNTS.fullmatch(" ".join(words_of(name)))]
    return [k for k in named if table._kind(k) == "number" and is_whole(table._roughly(k))]


def _only_column(table: Table, tally: int | None, notes: list[str]) -> int:
    numbers = [k for k in table._of_kind("number") if k != tally]
    if tally is not None and len(numbers) == 1:  # the values of a tally often run 0, 1, 2, ...
        return numbers[0]
    tallies = _tallies(table) if tally is None and len(numbers) > 1 else []
    columns = [k for k in data_columns(table, notes) if k != tally]
    if len(columns) == 1 and not (
        tallies and len(numbers) == 2 and (columns == tallies or table._roughly(tallies[0])[0] > 1)
    ):
        return columns[0]
    columns = sorted(numbers if len(columns) < 2 else columns, key=lambda k: is_named(table.names[k], "code", "record"))
    names = [table.names[k] for k in columns]
    ways = [Reading(f"Values from {name!r}", {"column": name}) for name in names[:_OFFERED]]
    if tallies and (values := [k for k in columns if k != tallies[-1]]):
        options = {"column": table.names[values[0]], "count_column": table.names[tallies[-1]]}
        ways.insert(0, Reading(f"Values from {options['column']!r}, counted in {options['count_column']!r}", options))
    raise table._question(f"choose one of the columns {table._listed(columns)} with --column.", ways)
