"""The names of products and groups, and warnings about those that may be one."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from sharpbound.data.columns import Coded, merged
from sharpbound.data.table import Table, tidy
from sharpbound.errors import shorten

_SHOWN = 3


def names_in(table: Table, column: int, notes: list[str]) -> Coded:
    """The distinct names and each row's. Those that differ only in letter case or spaces are one."""
    labels, codes = table._labels(column)
    spellings: dict[str, list[str]] = {}
    for label in map(tidy, labels):
        own = spellings.setdefault(label.casefold(), [])
        own += [label] * (label not in own)
    if alike := [own for own in spellings.values() if len(own) > 1]:
        notes.append(f"Warning: names that differ only in letter case were taken as one: {_some(alike)}.")
    return merged([spellings[tidy(label).casefold()][0] for label in labels], codes)


def lookalikes(names: Sequence[str]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(
            re.sub(r"[\W_]+$", "", unicodedata.normalize("NFKC", re.sub("[™®]", "", name)).casefold()) or name, []
        ).append(name)
    alike = [own for own in groups.values() if len(set(own)) > 1]
    text = "Warning: names that differ only in case, width or a trailing mark were kept apart"
    return [f"{text}: {_some(alike)}."] if alike else []


def _some(groups: list[list[str]]) -> str:
    shown = "; ".join(" and ".join(repr(shorten(name, 40)) for name in own[:_SHOWN]) for own in groups[:_SHOWN])
    return shown + f"; {len(groups) - _SHOWN:,} more" * (len(groups) > _SHOWN)


def filled_down(codes: np.ndarray, blank: np.ndarray) -> np.ndarray | None:
    """For each row, the row that holds its value, if a value is written only at the top of its block of rows.

    That is how merged cells and pivot tables come out in a CSV file. None if the blanks are not of that kind.
    """
    heads = codes[~blank]
    if blank[0] or not blank.any() or np.bincount(heads).max() > 1 or 4 * blank.sum() < len(blank):
        return None
    return np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
