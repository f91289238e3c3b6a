"""The rows of a workbook's sheet, as the text that its CSV file would have."""

import io
import re
import zipfile
from typing import Any

from sharpbound.data.cells import cell_text
from sharpbound.errors import ModelError, shorten, suggestion

_ERROR_TYPE = re.compile(rb'(<(?:\w+:)?c\b[^>]*?\bt=)"e"')
_STYLE_OF_HUGE = re.compile(rb'\bs="\d+"(?=[^<>]*>(?:<f\b[^<]*(?:</f>)?)?<v>-?(?:\d{7}|[\d.]+[eE]\+?\d))')


def workbook_rows(data: bytes, wanted: str | None, notes: list[str]) -> list[list[str]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_readable(data)))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            every = [sheet.name for sheet in sheets]
            names = [name for name in every if name.strip().casefold() == wanted.strip().casefold()]
            if not names:
                hint = suggestion(wanted, every) or f" The sheets are {shorten(', '.join(every))}."
                raise ModelError(f"there is no sheet {shorten(wanted, 40)!r}.{hint}")
        filled = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.start is not None]
        if not filled:
            return []
        chosen = max(filled, key=lambda sheet: sheet.height > 2)  # the first that is more than a cover
        rows = [[cell_text(cell) for cell in row] for row in chosen.to_python(skip_empty_area=False)]
        merged = getattr(chosen, "merged_cell_ranges", None) or []
    except (ModelError, KeyboardInterrupt, MemoryError):
        raise
    except OverflowError:
        raise ModelError("a cell is formatted as a date or a duration, but is too large for one") from None
    except BaseException as error:  # a damaged file can make the Rust reader panic, which is no Exception
        raise ModelError(f"the workbook cannot be read: {shorten(str(error))}") from None
    notes += [f"Read sheet {chosen.name!r}, one of {len(filled)}. Choose another with --sheet."] * (len(filled) > 1)
    if count := _fill_down(rows, merged):
        notes.append(f"Cells that are merged over several rows ({count:,}) were read in each of their rows.")
    return rows


def _readable(data: bytes) -> bytes:
    """An xlsx file with its error cells as text, which the reader would drop, and no date format on a huge number."""
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    changed = False
    for name, content in parts.items():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            content = _ERROR_TYPE.sub(rb'\1"str"', content) if b't="e"' in content else content
            content = _STYLE_OF_HUGE.sub(b"", content)
            changed, parts[name] = changed or content != parts[name], content
    if not changed:
        return data
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _fill_down(rows: list[list[str]], merged: Any) -> int:
    """Repeat a merged cell in the rows that it covers. Sideways it is left, as a title must not become a header."""
    count = 0
    for (top, left), (bottom, right) in merged:
        if left == right and top < len(rows) and left < len(rows[top]):
            count += bottom > top
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return count
