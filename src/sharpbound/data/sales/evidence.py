"""What the values of a column say against its being demand, whatever its name."""

import itertools

import numpy as np

from sharpbound.data.cells import CURRENCY
from sharpbound.data.columns import determines
from sharpbound.data.roles import is_whole
from sharpbound.data.table import Table
from sharpbound.data.vocabulary import meaning

MONEY, IDENTIFIERS, RATINGS, OTHER = "prices or amounts of money", "identifiers", "ratings", "not sales"
_BY_NAME = {"money": MONEY, "rating": RATINGS, "code": IDENTIFIERS, "record": IDENTIFIERS, "store": IDENTIFIERS}
_BY_NAME |= {"other": OTHER, "category": OTHER, "forecast": "forecasts", "product": IDENTIFIERS}
_LEAST_RUN = 12  # rows, for steadily rising numbers to be no accident
_LEAST_PER_PRODUCT = 3
_MOST_COMBINED = 30  # columns
_STEADY = 0.15  # the standard deviation of a price or a rating, over its mean
_MOST_PER_MENU = 4.5
_SLOW = 3  # units a period: where no product sells more, 0 and 1 are counts like the others
_LARGE_CODE, _FAR_LARGER = 999, 30
_HUGE = 1e12
_BAR_CODES = (1e11, 1e14)
_CENT = 0.0051  # the rounding of an amount


def against(table: Table, column: int) -> str:
    """What the column holds instead of demand, or "" if nothing speaks against it."""
    name, cells = meaning(table.names[column]), table._columns[column]
    if name.sure and name.kind in _BY_NAME:
        return _BY_NAME[name.kind]
    some = cells.texts(np.arange(min(len(cells), _LEAST_RUN))) if cells.is_text else []
    written = [text for text in some if text]
    if written and not "".join(written).isdecimal():
        if 2 * sum(bool(CURRENCY.search(text)) for text in written) > len(written):
            return MONEY
        if all(text.endswith("%") for text in written):
            return OTHER
    elif len({len(text) for text in written}) == 1 and len(written[0]) > 3 and any(t[0] == "0" for t in written):
        return IDENTIFIERS
    return IDENTIFIERS if name.kind != "quantity" and is_running_number(table._roughly(column)) else ""


def is_running_number(values: np.ndarray) -> bool:
    """Whole numbers that only rise or only fall, as those of receipts do, or that are as long as a bar code."""
    first = values[:_LEAST_RUN].tolist()  # they rule out most columns, and a table may have very many
    if first and first[0] < _BAR_CODES[0] and first not in (sorted(first), sorted(first, reverse=True)):
        return False
    if len(values) < _LEAST_RUN // 2 or not is_whole(values):
        return False
    steps = np.diff(values)
    if not ((steps >= 0).all() or (steps <= 0).all()):
        return bool(_BAR_CODES[0] <= values.min() <= values.max() < _BAR_CODES[1])
    moves, small = np.count_nonzero(steps), np.abs(steps).max() <= max(1, values.min() / 100)
    return bool(moves >= _LEAST_RUN or (small and moves >= (2 if values.min() >= 100 else _LEAST_RUN // 2)))


def looks_like_money(values: np.ndarray, products: np.ndarray) -> bool:
    """Whether each product always has one value, its price, or only multiples of one."""
    products = products[: len(values)]
    known = np.isfinite(values) & (np.abs(values) < _HUGE)
    cents, products = np.rint(100 * values[known]).astype(np.int64), products[known]
    counts = np.bincount(products)
    if not (often := counts >= _LEAST_PER_PRODUCT).any():
        return False
    units = np.zeros(len(counts), dtype=np.int64)
    np.gcd.at(units, products, cents)
    if determines(products, cents):
        return bool((units[often] != 100).mean() > 0.5)
    return bool((units[often] > 100).mean() > 0.7 and len(set(units[often].tolist())) >= min(2, often.sum()))


def is_factor(table: Table, column: int, others: list[int]) -> bool:
    """Whether this column times a second one gives a third, as a quantity and a price give an amount."""
    if len(others) > _MOST_COMBINED:
        return False
    values = table._roughly(column)
    for price, amount in itertools.permutations([table._roughly(k) for k in others[:8] if k != column], 2):
        if np.nanstd(values) > 0 and (np.abs(values * price - amount) <= _CENT * (1 + abs(values))).mean() > 0.9:
            return True
    return False


def unlike_counts(table: Table, columns: list[int]) -> list[int]:
    """The few columns whose values set them apart from the counts in the others.

    Those have cents or other fractions, are only 0 or 1, never change, or are far larger than all the rest together.
    In a large range of products, slow and fast sellers are such columns too, so there only fractions tell.
    """
    if len(table) < _LEAST_RUN // 2:
        return []
    broken = [k for k in columns if not is_whole(table._roughly(k))]
    found = [k for k in broken if _is_measured(table._roughly(k), len(broken) == 1 < len(columns) - 1)]
    found *= 2 * len(broken) <= len(columns)
    if len(columns) > _MOST_COMBINED or len(table) < _LEAST_RUN:
        return found
    known = {k: own for k in columns if len(own := (values := table._roughly(k))[~np.isnan(values)]) >= _LEAST_RUN}
    odd = [k for k, own in known.items() if _is_frequent_flag(own) or own.min() == own.max() > _LARGE_CODE]
    usual = {k: float(np.median(own)) for k, own in known.items() if k not in odd and k not in found}
    if len(usual) > 1:
        most = max(usual, key=lambda k: usual[k])
        rest = sum(float(np.abs(known[k]).mean()) for k in usual if k != most)
        odd += [most] * (usual[most] > max(_FAR_LARGER * rest, _LARGE_CODE))
    busy = len(odd) <= len(usual) and max(usual.values(), default=0) > _SLOW
    return sorted({*found, *(odd if busy else ())})


def possible_flags(table: Table, columns: list[int]) -> list[int]:
    """The columns with nothing but 0 and 1, if they are few among a few others."""
    if len(columns) > _MOST_COMBINED or len(table) < _LEAST_RUN:
        return []
    found = [k for k in columns if set((values := table._roughly(k))[~np.isnan(values)].tolist()) == {0, 1}]
    return found * (2 * len(found) <= len(columns))


def _is_frequent_flag(values: np.ndarray) -> bool:
    """Only 0 and 1, and 1 so often that sales at that rate would have come in pairs too."""
    return set(values.tolist()) == {0, 1} and bool(values.sum() ** 2 > len(values))


def _is_measured(values: np.ndarray, alone: bool) -> bool:
    """Whether fractions are cents, hardly vary as prices do, or are `alone` and other than halves and quarters."""
    cents = 100 * values[np.abs(values) < _HUGE]
    if not len(cents):
        return False
    in_cents = np.allclose(cents, np.rint(cents), rtol=0) and 2 * np.count_nonzero(np.rint(cents) % 10) > len(cents)
    uneven = 2 * np.count_nonzero(np.rint(cents) % 25) > len(cents)
    return bool(in_cents or cents.std() < _STEADY * cents.mean() or (alone and uneven))


def derived(table: Table, columns: list[int]) -> list[int]:
    """The columns that are a sum of others, or of others times their prices, in every row."""
    if not 2 <= len(columns) <= _MOST_COMBINED:
        return []
    rows = np.column_stack([table._roughly(column) for column in columns])
    rows = rows[(np.abs(rows) < _HUGE).all(axis=1)]
    if len(np.unique(rows, axis=0)) <= len(columns) + 2:
        return []
    parts, found = list[int](), []
    for k in sorted(range(len(columns)), key=lambda k: (not is_whole(rows[:, k]), rows[:, k].mean())):
        if parts and _is_made_of(rows[:, k], rows[:, parts]):
            found.append(columns[k])
        else:
            parts.append(k)
    return found


def _is_made_of(own: np.ndarray, parts: np.ndarray) -> bool:
    """A small multiple of a single part may be a product that sells with it, as two buns do with each menu."""
    if np.count_nonzero(own) <= parts.shape[1] + 2 or own.std() < 20 * _CENT:
        return False
    weights = np.linalg.lstsq(parts, own)[0]
    used = weights[np.abs(weights) * np.abs(parts).max(axis=0) > 10 * _CENT]
    exact = np.abs(parts @ weights - own).max() <= 2 * _CENT and len(used) > 0 and used.min() > 0
    if not exact or len(used) > 1:
        return bool(exact)
    return is_whole(parts[:, np.argmax(weights)]) and (not is_whole(own) or bool(used[0] > _MOST_PER_MENU))
