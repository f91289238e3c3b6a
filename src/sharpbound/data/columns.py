"""How the cells of a column are held. Large tables and frames use `arrow.ArrowCells`, which has the same methods."""

import functools
import re

import numpy as np

from sharpbound.data.cells import TEXT, cell_text, common_kind, to_numbers

CLOCK = r",?[T\s]\s*\d\d?:\d\d.*$"  # what follows the day in a timestamp
_SAMPLE = 100
_CHUNK = 65536

Coded = tuple[list[str], np.ndarray]


class Cells:
    """A column. An empty cell is "" as text and NaN as a number."""

    is_text = True

    def __len__(self) -> int:
        raise NotImplementedError

    def texts(self, rows: np.ndarray) -> list[str]:
        raise NotImplementedError

    def take(self, rows: np.ndarray) -> "Cells":
        raise NotImplementedError

    def filled(self) -> np.ndarray:
        """Which cells are not empty."""
        raise NotImplementedError

    def marked(self, most: int) -> np.ndarray:
        """The first rows whose cell holds a point or a comma."""
        raise NotImplementedError

    def _convert(self, decimal: str) -> np.ndarray:
        raise NotImplementedError

    def text(self, row: int | np.integer) -> str:
        return self.texts(np.array([row]))[0]

    def may_hold(self, signs: str) -> bool:
        """False only if no cell has one of these signs."""
        return True

    def matching(self, pattern: str) -> np.ndarray:
        """Which cells match a regular expression that Python and RE2 read alike."""
        if not self.is_text:
            return np.zeros(len(self), dtype=bool)
        (labels, codes), search = self.coded, re.compile(pattern).search
        return np.array([search(label) is not None for label in labels], dtype=bool)[codes]

    def sample(self) -> list[str]:
        """Some cells that are not empty, from all over the column."""
        some = self.texts(np.arange(0, len(self), len(self) // _SAMPLE + 1))
        if all(some):
            return some
        rows = np.flatnonzero(self.filled())
        return self.texts(rows[:: len(rows) // _SAMPLE + 1])

    @functools.cached_property
    def kind(self) -> str:
        """One of "empty", "number", "date" and "text"."""
        some = self.texts(np.arange(0, len(self), len(self) // 12 + 1)) if self.is_text else []
        plain = all(cell.replace(".", "", 1).isdecimal() for cell in some)
        return "number" if plain else common_kind(self.sample())

    @functools.cached_property
    def coded(self) -> Coded:
        """The distinct cells in order of appearance, and each row's position among them."""
        known: dict[str, int] = {}
        codes = np.empty(len(self), dtype=np.intp)
        for start in range(0, len(self), _CHUNK):
            texts = self.texts(np.arange(start, min(start + _CHUNK, len(self))))
            codes[start : start + _CHUNK] = [known.setdefault(text, len(known)) for text in texts]
        return list(known), codes

    @functools.cached_property
    def days(self) -> Coded:
        """As `coded`, without the time of day."""
        return self._days()

    def _days(self) -> Coded:
        labels, codes = self.coded
        if ":" not in "".join(labels):
            return labels, codes
        return merged([re.sub(CLOCK, "", label) if ":" in label else label for label in labels], codes)

    @functools.cached_property
    def _converted(self) -> dict[str, np.ndarray]:
        return {}

    def numbers(self, decimal: str) -> np.ndarray:
        """Floats that must not be changed: NaN where a cell is empty, and infinity where it is not a number."""
        if decimal not in self._converted:
            self._converted[decimal] = self._convert(decimal)
        return self._converted[decimal]


class TextCells(Cells):
    def __init__(self, cells: np.ndarray | list[str]) -> None:
        self._cells = cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=TEXT)

    @functools.cached_property
    def _only_digits(self) -> bool:
        return bool(np.strings.isdecimal(self._cells).all())

    def __len__(self) -> int:
        return len(self._cells)

    def texts(self, rows: np.ndarray) -> list[str]:
        return self._cells[rows].tolist()

    def take(self, rows: np.ndarray) -> Cells:
        return TextCells(self._cells[rows])

    def filled(self) -> np.ndarray:
        return self._cells != ""

    def marked(self, most: int) -> np.ndarray:
        if self._only_digits:
            return np.empty(0, dtype=np.intp)
        point, comma = (np.strings.find(self._cells, mark) >= 0 for mark in ".,")
        return np.flatnonzero(point | comma)[:most]

    def _convert(self, decimal: str) -> np.ndarray:
        return self._cells.astype(float) if self._only_digits else to_numbers(self._cells, decimal)


class NumberCells(Cells):
    is_text = False

    def __init__(self, values: np.ndarray) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def texts(self, rows: np.ndarray) -> list[str]:
        return [cell_text(value) if value == value else "" for value in self._values[rows].tolist()]

    def take(self, rows: np.ndarray) -> Cells:
        return NumberCells(self._values[rows])

    def filled(self) -> np.ndarray:
        return ~np.isnan(self._values)

    def marked(self, most: int) -> np.ndarray:
        return np.empty(0, dtype=np.intp)

    @functools.cached_property
    def coded(self) -> Coded:
        first, codes = by_appearance(self._values)
        return self.texts(first), codes

    def _convert(self, decimal: str) -> np.ndarray:
        return self._values


def by_appearance(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct value first appears, in order, and each value's position among those."""
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.sort(first), first.argsort().argsort()[codes]


def merged(labels: list[str], codes: np.ndarray) -> Coded:
    """The same cells, with labels that are equal made one."""
    known: dict[str, int] = {}
    places = [known.setdefault(label, len(known)) for label in labels]
    return (labels, codes) if len(known) == len(labels) else (list(known), np.array(places)[codes])


def determines(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether rows with the same code in `first` always agree in `second`."""
    seen = np.zeros(first.max(initial=0) + 1, dtype=second.dtype)
    seen[first] = second
    return bool((seen[first] == second).all())


def paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A code for each pair of codes, from 0 and without gaps."""
    pairs = first.astype(np.int64) * (int(second.max(initial=0)) + 1) + second
    if pairs.max(initial=0) > 8 * len(pairs):
        return np.unique(pairs, return_inverse=True)[1]
    return (np.cumsum(np.bincount(pairs) > 0) - 1)[pairs]


def all_distinct(codes: np.ndarray) -> bool:
    return bool(np.bincount(codes).max(initial=0) <= 1)
