"""Each product's cost, price and salvage value, from options and from a table."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from sharpbound.data.reading import as_table
from sharpbound.data.table import Table, listed, tidy
from sharpbound.errors import ModelError, shorten

_COLUMNS = {
    "cost": ("cost", "unit cost", "purchase price"),
    "price": ("price", "unit price", "selling price", "sale price"),
    "salvage": ("salvage", "salvage value"),
    "pack": ("pack", "pack size", "case size"),
}
_PRODUCT_NAMES = ("product", "product name", "product id", "item", "item id", "sku", "article", "ingredient", "name")


def unit_values(names: Sequence[str], given: Mapping[str, Any], costs: Any, notes: list[str]) -> np.ndarray:
    """One row for each product with the entries of `given`, which are cost, price, salvage and perhaps pack.

    Each is None, a number for every product, or one for each. The table `costs` overrides them. NaN is unknown.
    """
    values = np.column_stack([_spread(word, given[word], names) for word in given])
    if costs is None:
        if given["cost"] is None or given["price"] is None:
            raise ModelError("give the cost and the price of a unit (--cost, --price), or a table of them (--costs)")
        return values
    table = as_table(costs)
    notes += [f"{table._source}: {note}" for note in table.notes]
    product = _product_column(table, names)
    labels, codes = table._labels(product)
    rows: dict[str, int] = {}
    for row, code in enumerate(codes.tolist()):
        if labels[code] and rows.setdefault(tidy(labels[code]).casefold(), row) != row:
            raise table._error(f"{table._place(product, row)}: {shorten(labels[code], 40)!r} is listed twice")
    found = np.array([rows.get(name.casefold(), -1) for name in names])
    if (found < 0).all():
        raise table._error(f"column {table.names[product]!r} has none of the products {listed(names)}")
    for position, word in enumerate(given):
        column = table._find(*_COLUMNS[word])
        if column is None and given[word] is None:
            column = table._index(word)
        if column is not None:
            own = np.where(found < 0, math.nan, table._numbers(column)[found])
            defaulted = [name for name, value in zip(names, own) if math.isnan(value)]
            if defaulted and given[word] is not None:
                notes.append(f"The common {word} was used for {listed(defaulted)}, with none in {table._source}.")
            values[:, position] = np.where(np.isnan(own), values[:, position], own)
    return values


def _product_column(table: Table, names: Sequence[str]) -> int:
    """The column that has the most of the products, and among those one that is named for them."""
    wanted, named = {name.casefold() for name in names}, table._find(*_PRODUCT_NAMES) or 0
    columns = [named, *(k for k in table._of_kind("text", "number") if k == 0 or table._kind(k) == "text")]
    return max(columns, key=lambda k: len(wanted & {tidy(label).casefold() for label in table._labels(k)[0]}))


def _spread(word: str, value: Any, names: Sequence[str]) -> np.ndarray:
    if value is None:
        return np.full(len(names), math.nan)
    if hasattr(value, "items"):
        by_name = {tidy(name).casefold(): entry for name, entry in value.items()}
        value = [by_name.get(name.casefold(), 0 if word == "salvage" else math.nan) for name in names]
    elif isinstance(value, Real) and not math.isfinite(value):
        raise ModelError(f"the {word} must be a finite number, not {value}")
    try:
        return np.broadcast_to(np.asarray(value, dtype=float), len(names))
    except (TypeError, ValueError):
        raise ModelError(
            f"the {word} must be a number, a dictionary by product, or a list with one entry a product ({len(names)})"
        ) from None


def fault_in(cost: float, price: float, salvage: float, pack: float = 1) -> str:
    """Why no order can be found for these values; empty if one can."""
    for word, value in (("cost", cost), ("price", price)):
        if math.isnan(value):
            return f"no {word} is given"
        if not 0 <= value < 1e30:
            return f"the {word} {value:g} is {'negative' if value < 0 else 'too large'}"
    if not -1e30 < salvage < cost:
        return f"the salvage value {salvage:g} must be below the cost {cost:g}, or no order would be too large"
    if not 0 < pack < math.inf:
        return "no pack is given" if math.isnan(pack) else f"the pack {pack:g} must be a positive number"
    return ""
