"""The file of `--out`: a list of orders or weights."""

import csv
import io
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from sharpbound.errors import ModelError, printable


def list_file(
    path: Path | None, content: Callable[[], Any], rows: Callable[[], Sequence[Sequence[Any]]]
) -> dict[Path, Callable[[], str]]:
    """The file to write, if any: the JSON `content`, or the `rows` with their header as CSV or TSV."""
    if path is None:
        return {}
    if path.suffix.lower() == ".json":
        return {path: lambda: json.dumps(content(), allow_nan=False) + "\n"}
    return {path: lambda: _delimited(rows(), "\t" if path.suffix.lower() == ".tsv" else ",")}


def check_suffix(path: Path | None) -> None:
    if path is not None and path.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip"):
        raise ModelError(f"--out writes .csv, .tsv or .json, not {path.suffix}; spreadsheets open the first two")


def _delimited(rows: Sequence[Sequence[Any]], delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [_as_text(c) if isinstance(c, str) else c for c in row] for row in rows
    )
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()  # the mark tells Excel


def _as_text(cell: str) -> str:
    """With an apostrophe wherever a spreadsheet could start a formula, also if it splits cells at semicolons."""
    return ";".join(
        "'" * part.lstrip(' "').startswith(tuple("=+-@＝＋－＠")) + part for part in printable(cell).split(";")
    )
