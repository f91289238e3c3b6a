"""Which column names the products, and whether another tells stores apart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharpbound.data.columns import all_distinct, determines, paired
from sharpbound.data.filters import as_options
from sharpbound.data.questions import Reading
from sharpbound.data.roles import TIME, is_whole
from sharpbound.data.sales.layouts import WIDE
from sharpbound.data.sales.survey import Survey
from sharpbound.data.vocabulary import is_named, meaning, words_of

_MOST_STORES, _LEAST_DATES = 500, 3
_FULL = 0.8  # the share of its cells that a column or a grid has, if it is meant to have them all
_FEW_ROWS = 10  # in which no product need come twice
_LONG_LABEL = 50  # characters


def product_column(survey: Survey, candidates: list[int], values: Sequence[int] = ()) -> int | None:
    """None if the table is about a single product."""
    table = survey.table
    if survey.choices.product_column is not None:
        return table._index(survey.choices.product_column)
    ranked = _by_name(survey, candidates) or _by_values(survey, candidates)
    if not ranked:
        return _numbered(survey, values) if survey.repeats else next(iter(candidates), None)

    def unlikely(column: int) -> tuple[bool, bool, bool, bool, int]:
        cells, kind = table._columns[column], meaning(table.names[column]).kind
        wordy = np.mean([len(text) for text in cells.sample()] or [0]) > _LONG_LABEL
        sparse, by_name = bool(cells.filled().mean() < _FULL), kind in ("product", "name")
        return sparse, kind != "product", not by_name or bool(wordy), kind == "category", -survey.distinct(column)

    if len(ranked) > 1:
        ranked.sort(key=unlikely)
        ways = survey.offers("Products from {}", "product_column", ranked)
        survey.ask(f"Each of {table._listed(ranked)} may name the products.", ways)
    return ranked[0]


def _by_name(survey: Survey, candidates: list[int]) -> list[int]:
    """The columns that are named for products. Beside a code such as `sku_id`, a description is as good."""
    named = survey.named(candidates, "product") or survey.hinted(candidates, "product")
    described = survey.named(candidates, "name")
    if len(named) == 1 and len(words_of(survey.names[named[0]])) == 1:
        described = [k for k in described if not determines(survey.codes(named[0]), survey.codes(k))]
        described = [k for k in described if words_of(survey.names[k]) != ["name"]]
    return named + described


def _by_values(survey: Survey, candidates: list[int]) -> list[int]:
    """The columns whose labels vary and come again; those of stores only if there are no others."""
    free = [k for k in candidates if k not in survey.taken and k not in survey.named(candidates, "record")]
    varied = [k for k in free if survey.distinct(k) > 1]
    if survey.time is not None and len(survey.table) >= _FEW_ROWS:
        varied = [k for k in varied if survey.distinct(k) < len(survey.table)]
    kinds = survey.hinted(varied, "category")
    of_products = [k for k in kinds if any(is_named(word, "product") for word in words_of(survey.names[k]))]
    return of_products or [k for k in varied if k not in survey.named(varied, "store")] or varied


def _numbered(survey: Survey, values: Sequence[int]) -> int | None:
    """Where dates repeat and nothing has names, a column of numbers may tell the products apart."""
    table, choices = survey.table, survey.choices
    free = [k for k in survey.hinted(survey.numbers, "", "code", "store") if k not in {*values, *survey.taken}]
    if choices.layout is not None or not free or (len(survey.numbers) == 1 and not choices.count_rows):
        return None
    coded = [k for k in free if is_whole(table._roughly(k)) and 2 * survey.distinct(k) <= len(table)]
    coded.sort(key=lambda k: (not survey.once_a_period(k), survey.distinct(k)))
    ways = survey.offers("Products from {}", "product_column", coded[:2])
    others = [WIDE] * (not choices.count_rows) + [Reading("A single product", {"layout": "long"})]
    panel = bool(coded) and (choices.count_rows or survey.once_a_period(coded[0]) or len(survey.numbers) <= 3)
    survey.ask("Dates repeat, and no column surely names the products.", ways + others if panel else others + ways)
    return coded[0] if panel else None


def ask_about_stores(survey: Survey, product: int | None, together: dict[str, Any], across: bool = False) -> None:
    """Several stores may be ordered for `together`, each on its own, or one alone. Periods may run `across`."""
    table, products = survey.table, survey.codes(product)
    free = [k for k, role in enumerate(survey.roles) if k != product and role != TIME]
    stores = survey.named(free, "store")
    if set(stores) & survey.taken:
        return
    others = [k for k in free if k in survey.labels and k not in survey.taken]
    if not stores and across and table._columns[product or 0].filled().all():
        stores = [k for k in others if all_distinct(paired(products, survey.codes(k)))] * (not survey.taken)
    elif not stores and not survey.once_a_period(product):
        stores = [k for k in others if _completes(survey, products, k)]
    for store in stores:
        if store not in survey.taken and not determines(products, survey.codes(store)):
            name, labels = table.names[store], table._labels(store)[0]
            each = survey.offers("An order for each {}", "by", [store]) * (survey.choices.by is None)
            first = next(filter(None, labels))
            only = Reading(f"Only {first!r}", as_options(table, survey.choices.where, {name: first}))
            reason = f"The sales are split by {name!r}, which has {len(labels):,} values."
            survey.ask(reason, [Reading("All of them added up", together), *each, only])
            return


def _completes(survey: Survey, products: np.ndarray, column: int) -> bool:
    """Whether nearly every date has just one row for each pair of a product and a value of this column."""
    if survey.time is None or len(survey.time.times) < _LEAST_DATES or survey.distinct(column) > _MOST_STORES:
        return False
    pairs = paired(products, survey.codes(column))
    full = len(pairs) >= _FULL * len(survey.time.times) * (pairs.max() + 1)
    return bool(full) and all_distinct(paired(survey.time.codes, pairs))
