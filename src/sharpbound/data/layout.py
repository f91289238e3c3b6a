"""Where the table lies in a sheet: under titles, between a header and its totals."""

import re
from collections.abc import Sequence

import numpy as np

from sharpbound.data.cells import common_kind, kind_of, to_numbers
from sharpbound.errors import ModelError, shorten

SAMPLE_ROWS, _SAMPLE_COLUMNS = 60, 40
_UNIT = re.compile(
    r"[(\[].*[)\]]|[%$€£¥#-]|k?g|mg|t|lbs?|oz|m?l|[ck]?m|s|h|pcs?\.?|pieces|units?|each|ea|count|"
    r"portions|boxes|cases|usd|eur|gbp|chf|jpy|dkk|[dmy]+[-/.][dmy]+[-/.][dmy]+",
    re.IGNORECASE,
)
SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|average|mean|median|summe|gesamt|totaal|totale|somme)\s*:?", re.IGNORECASE
)


def is_units(row: Sequence[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row if cell) and any(row)


def find_header(rows: Sequence[tuple[int, list[str]]]) -> int | None:
    """The position of the header among the first rows that are not blank, or None if they start with data.

    The header is the row, above the data, with the most words over columns of numbers or dates.
    """
    start = min(next(k for k, cell in enumerate(row) if cell) for _, row in rows)
    cells = [(row[start:] + [""] * _SAMPLE_COLUMNS)[:_SAMPLE_COLUMNS] for _, row in rows]
    body = cells[max(len(cells) // 2, min(1, len(cells) - 1)) :]
    typed = {k: kind for k, kind in enumerate(map(common_kind, zip(*body))) if kind in ("number", "date")}
    widths = [sum(map(bool, row)) for row in cells]
    if not typed:
        return widths.index(max(widths))
    usual = np.median(widths[-len(body) :])
    scores: dict[int, tuple[int, ...]] = {}
    in_data = False
    for index, row in enumerate(cells):
        kinds = [(kind_of(row[k]), kind) for k, kind in typed.items()]
        fitting = sum(found == wanted for found, wanted in kinds)
        words = sum(found not in (wanted, "empty") for found, wanted in kinds)
        if 2 * widths[index] <= usual:
            continue
        if in_data:  # what looked like data may be export details, which end at a blank row
            after_gap = rows[index][0] > rows[index - 1][0] + 1
            if index < 10 and after_gap and words and not fitting and widths[index] > 1 and row not in cells[:index]:
                return index
        elif words and not (scores and (is_units(row) or _under_one_name(rows, index))):
            scores[index] = (words, -fitting, widths[index], index)
        in_data = in_data or fitting >= max(words, 1)
    if scores:
        return max(scores, key=lambda index: scores[index])
    if widths[0] > 1 and all(cell.isdigit() for cell in cells[0] if cell):
        raise ModelError(
            f"row {rows[0][0]} holds only whole numbers, which may be names or data. "
            f"Set --header-row {rows[0][0]} if they are names, or --header-row 0 if there is no header."
        )
    return None


def _under_one_name(rows: Sequence[tuple[int, list[str]]], index: int) -> bool:
    """Whether a lone cell lies right under a single word, which is more likely its column's name than a title."""
    (above, names), (number, row) = rows[index - 1 : index + 1]
    return number == above + 1 and len(row) == 1 and names[0].isidentifier()


def find_end(grid: np.ndarray, numbers: np.ndarray, notes: list[str]) -> int:
    """How many rows are left without the totals and remarks under the data."""
    end = len(grid)
    while end > 1:
        filled = [cell for cell in grid[end - 1].tolist() if cell]
        words = [cell for cell in filled[:_SAMPLE_COLUMNS] if kind_of(cell) == "text"]
        usual = np.count_nonzero(grid[0] != "")
        remark = filled == ["```"] or (usual > 1 and filled == words == [grid[end - 1, 0]] and " " in words[0])
        if remark or (words and SUMMARY.fullmatch(words[0])):
            notes.append(f"Left out row {numbers[end - 1]} ({shorten(words[0], 30)!r}), under the data.")
        elif end == len(grid) and _adds_up(grid):
            if grid[-1, 0] or not grid[-2, 0]:
                notes.append(
                    f"Row {numbers[-1]} is the sum of the rows above, and was kept. Delete it if it is a total."
                )
                break
            notes.append(f"Left out row {numbers[-1]}, which has no label and is the sum of the rows above.")
        else:
            break
        end -= 1
    return end


def _adds_up(grid: np.ndarray) -> bool:
    columns = [k for k, cell in enumerate(grid[-1, :_SAMPLE_COLUMNS].tolist()) if kind_of(cell) == "number"]
    varied = False
    for column in columns[-3:] if len(grid) > 3 else ():
        values = to_numbers(grid[:, column], ".")
        if not np.isfinite(values[~np.isnan(values)]).all():
            values = to_numbers(grid[:, column], ",")
        with np.errstate(all="ignore"):
            if not abs(np.nansum(values[:-1]) - values[-1]) <= 1e-9 * abs(values[-1]) < np.inf:
                return False
        varied = varied or int(np.count_nonzero(values[:-1])) > 2
    return varied
