"""Where the table lies in a sheet: under titles, between a header and its totals."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sharpbound.data.cells import common_kind, decimal_evidence, kind_of
from sharpbound.data.columns import Cells
from sharpbound.data.questions import Reading, Unsettled
from sharpbound.data.vocabulary import CALENDAR, is_named
from sharpbound.errors import shorten

SAMPLE_ROWS, SAMPLE_COLUMNS = 60, 40
_UNIT = re.compile(
    r"[(\[].*[)\]]|[%$€£¥#-]|k?g|mg|t|lbs?|oz|m?l|[ck]?m|s|h|pcs?\.?|pieces|units?|each|ea|count|"
    r"portions|boxes|cases|usd|eur|gbp|chf|jpy|dkk|[dmy]+[-/.][dmy]+[-/.][dmy]+",
    re.IGNORECASE,
)
SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum|average|mean|median|(zwischen|gesamt)?summe|gesamt(ergebnis)?|totaal|totale|"
    r"somme|total g[eé]n[eé]ral|total geral|summa|suma|razem|celkem|toplam|"
    r"итого|всего|合計|合计|总计|総計|小計|합계)\s*:?",
    re.IGNORECASE,
)
_YEAR = re.compile(r"(19|20)\d\d")
_SUM_ERROR = 1e-9
_FEWEST_TERMS, _SURE_TERMS = 2, 10  # for a sum to be worth a note, and to be no accident


def is_units(row: Sequence[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row if cell) and any(row)


def find_header(rows: Sequence[tuple[int, list[str]]]) -> int | None:
    """The position of the header among the first rows that are not blank, or None if they start with data.

    The header is the row, above the data, with the most words over columns of numbers or dates.
    """
    start = min(next(k for k, cell in enumerate(row) if cell) for _, row in rows)
    cells = [(row[start:] + [""] * SAMPLE_COLUMNS)[:SAMPLE_COLUMNS] for _, row in rows]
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
        raise Unsettled(
            f"row {rows[0][0]} holds only whole numbers, which may be names or data; say which with --header-row.",
            [Reading("They are names", {"header_row": rows[0][0]}), Reading("There is no header", {"header_row": 0})],
        )
    full = next((index for index, width in enumerate(widths) if 2 * width > usual), 0)
    first, *rest = list(filter(None, cells[full])) or [""]
    counting = [str(int(rest[0]) + k) for k in range(len(rest))] if len(rest) > 2 and rest[0].isdecimal() else None
    periods = rest == counting and kind_of(first) == "text" and (int(rest[0]) <= 1 or _YEAR.fullmatch(rest[0]))
    return full if periods or (is_named(first, "product", "name") and first != cells[-1][0]) else None


def header_names(head: Sequence[list[str]], row: int) -> tuple[list[str], int, int]:
    """The names, and the first and last row of a header that includes `row`. Rows count from 0.

    Where names repeat, the rows next to them tell them apart, as a ticker does under "Close".
    """
    first = last = row
    while last + 2 < len(head) and _repeats(_joined(head[first : last + 1])) and _is_level(head[last + 1]):
        last += 1
    for top in range(first - 1, max(first - 3, -1), -1):
        if not _is_level(head[top]):
            break
        names = _joined(head[first : last + 1])
        if _repeats(names) and not _repeats(_joined(head[top : last + 1])):
            first = top
    names = _joined(head[first : last + 1])
    below = head[last + 1] if last + 2 < len(head) else [""]
    if len(below) > 1 and not any(below[1:]) and is_named(below[0], "date", *CALENDAR):  # pandas names its index so
        names[0], last = below[0], last + 1
    return names, first, last


def _repeats(names: Sequence[str]) -> bool:
    return len(set(filter(None, names))) < sum(map(bool, names))


def _is_level(row: Sequence[str]) -> bool:
    words = [cell for cell in row[:SAMPLE_COLUMNS] if cell]
    return bool(words) and not is_units(row) and all(kind_of(c) == "text" or _YEAR.fullmatch(c) for c in words)


def _spread(row: list[str]) -> list[str]:
    cells = row[:1]
    for cell in row[1:]:
        cells.append(cell or cells[-1])
    return cells


def _joined(levels: Sequence[list[str]]) -> list[str]:
    """One name for each column. A name in an upper row also stands for the blank cells to its right."""
    width = max(map(len, levels))
    *upper, lowest = ([*row, *[""] * (width - len(row))] for row in levels)
    counts = Counter(lowest)
    spread = list(map(_spread, upper))
    names = []
    for k, name in enumerate(lowest):
        above = [row[k] for row in (upper if not name else spread if counts[name] > 1 else [])]
        names.append(" ".join(dict.fromkeys(filter(None, [*above, name]))))
    return names


def _under_one_name(rows: Sequence[tuple[int, list[str]]], index: int) -> bool:
    """Whether a lone cell lies right under a single word, which is more likely its column's name than a title."""
    (above, names), (number, row) = rows[index - 1 : index + 1]
    return number == above + 1 and len(row) == 1 and names[0].isidentifier()


def row_of(columns: Sequence[Cells], row: int) -> list[str]:
    """The first cells of a row."""
    return [cells.text(row) for cells in columns[:SAMPLE_COLUMNS]]


def find_end(columns: Sequence[Cells], numbers: np.ndarray, notes: list[str]) -> int:
    """How many rows are left without the totals and remarks under the data."""
    end, usual = len(numbers), sum(map(bool, row_of(columns, 0)))
    while end > 1:
        row = row_of(columns, end - 1)
        filled = [cell for cell in row if cell]
        words = [cell for cell in filled if kind_of(cell) == "text"]
        remark = filled == ["```"] or (usual > 1 and filled == words == row[:1] and " " in words[0])
        if remark or (words and SUMMARY.fullmatch(words[0])):
            notes.append(f"Left out row {numbers[end - 1]} ({shorten(words[0], 30)!r}), under the data.")
        elif end == len(numbers) and (terms := _terms_of_sum(columns, row)) > _FEWEST_TERMS:
            unlabelled = not row[0] and columns[0].text(end - 2)
            if not unlabelled and (terms < _SURE_TERMS or "date" in map(kind_of, row)):
                notes.append(
                    f"Row {numbers[-1]} is the sum of the rows above, and was kept. Delete it if it is a total."
                )
                break
            notes.append(
                f"Left out row {numbers[-1]}, which {'has no label and ' * (not row[0])}is the sum of the rows above."
            )
        else:
            break
        end -= 1
    return end


def _terms_of_sum(columns: Sequence[Cells], last: list[str]) -> int:
    """If the last row is the sum of the others, the most numbers other than 0 that a column adds up; or else 0."""
    summed = [cells for cells, cell in zip(columns, last) if kind_of(cell) == "number"]
    terms = 0
    for cells in summed[-3:] if len(columns[0]) > 3 else ():
        values = cells.numbers(decimal_evidence(cells.sample()) or ".")
        with np.errstate(all="ignore"):
            if not abs(np.nansum(values[:-1]) - values[-1]) <= _SUM_ERROR * abs(values[-1]) < np.inf:
                return 0
        count = int(np.count_nonzero(np.nan_to_num(values[:-1])))
        terms = max(terms, min(count, _SURE_TERMS - 1) if (values < 0).any() else count)  # gains and losses may cancel
    return terms
