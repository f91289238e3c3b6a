"""Which columns hold demand: the quantities of a table with one row a sale, or the products of a wide one."""

import numpy as np

from sharpbound.data.questions import Reading
from sharpbound.data.roles import DATA, TIME, is_whole, no_numbers
from sharpbound.data.sales import evidence
from sharpbound.data.sales.layouts import WIDE
from sharpbound.data.sales.survey import Survey
from sharpbound.data.vocabulary import words_of

_COUNTING = Reading("Each row is one unit", {"count_rows": True})
_SMALL = 100  # a median below which numbers are more likely quantities than anything else
_LEAST_SALE = 2  # the smallest of many single sales is at most this


def quantity_column(survey: Survey, product: int | None) -> list[int]:
    """The column of quantities, or none if each row is a unit."""
    table = survey.table
    numbers = [k for k in survey.numbers if k != product and k not in survey.taken and table._kind(k) == "number"]
    numbers += survey.named([k for k, role in enumerate(survey.roles) if role in ("row numbers", "totals")], "quantity")
    against = {k: evidence.against(table, k) for k in numbers}
    against |= dict.fromkeys(survey.hinted(numbers, "record", "code"), evidence.IDENTIFIERS)
    excluded = survey.hinted(numbers, "money", "rating", "other", "forecast")
    free = [k for k in numbers if not against[k] and k not in excluded]
    named = survey.named(free, "quantity") or survey.hinted(free, "quantity")
    if len(named) == 1:
        return named
    if not named and (unreadable := survey.named(table._of_kind("text", "empty"), "quantity")):
        return unreadable[:1]  # its first bad cell is then named
    stores = survey.named(range(len(table.names)), "store")
    once, codes = survey.once_a_period(product, *stores), survey.codes(product)
    priced = [k for k in free if evidence.looks_like_money(table._roughly(k), codes)]
    units = [k for k in free if k not in priced and is_whole(table._roughly(k))]
    likely = named or [k for k in units if k not in survey.named(free, "total") or (once and len(numbers) == 1)]
    if not named and (found := _sole_fit(survey, numbers, free, likely, priced, once)):
        return found
    small = [k for k in numbers if against[k] == evidence.IDENTIFIERS and _may_be_counts(table._roughly(k))]
    small = [k for k in small if len(words_of(table.names[k])) == 1]  # "Number" may be that of the units
    if (
        product is not None
        and not once
        and not small
        and all(role == evidence.IDENTIFIERS for role in against.values())
    ):
        return []

    medians = {k: _median(table._roughly(k)) for k in likely}
    likely.sort(key=lambda k: (k not in survey.named(likely, "sales"), medians[k]))
    ways = survey.offers("Quantities from {}", "quantity_column", likely[:3])
    doubted = survey.offers("If {} is in units, not money", "quantity_column", [k for k in free if k not in likely])
    doubted += survey.offers("If {} holds quantities", "quantity_column", small)
    if once and not likely and not doubted:
        amounts = [k for k in numbers if against[k] != evidence.IDENTIFIERS]
        doubted = survey.offers("If {} is in units after all", "quantity_column", amounts[:2])
    if likely and (once or named or medians[likely[0]] < _SMALL):
        ways = [*ways, _COUNTING, *doubted]
    else:
        ways = [*doubted, _COUNTING] if once else [_COUNTING, *ways, *doubted]
    if once and len(likely) > 1 and not named and product is not None and not survey.hinted([product], "product"):
        ways.insert(0, Reading(f"One column a product, added up over {table.names[product]!r}", WIDE.options))
    reason = f"The quantities may be in {table._listed(likely)}." if likely else "No column surely holds quantities."
    money = [k for k in numbers if k not in likely and against[k] != evidence.IDENTIFIERS]
    survey.ask(reason + f" {table._listed(money)} may be money, ratings or the like." * bool(money), ways)
    return likely[:1]


def _median(values: np.ndarray) -> float:
    return float(np.median(known)) if len(known := values[~np.isnan(values)]) else np.inf


def _may_be_counts(values: np.ndarray) -> bool:
    return _median(values) < _SMALL and not evidence.is_running_number(values)


def _sole_fit(
    survey: Survey, numbers: list[int], free: list[int], likely: list[int], priced: list[int], once: bool
) -> list[int]:
    """Without a name to go by: the column whose values leave no other reading, if there is one."""
    table = survey.table
    if len(likely) != 1:
        plain = once and len(free) == 1 and not priced and survey.named(free, "value")  # as pandas' melt calls it
        return free if plain else []
    if evidence.is_factor(table, likely[0], numbers) or (once and set(free) <= {*likely, *priced}):
        return likely
    small = (table._roughly(likely[0]) <= _LEAST_SALE).any()
    return likely if survey.named(likely, "sales", "value") and (once or small or len(numbers) == 1) else []


def product_columns(survey: Survey) -> list[int]:
    """The columns of a wide table that hold demand. The roles of the others are recorded in the survey."""
    table, roles = survey.table, survey.roles
    numbers = [k for k in survey.numbers if k not in survey.taken]
    if table._bare and numbers:
        return numbers
    for column in numbers:
        roles[column] = evidence.against(table, column) or DATA
    for column in survey.hinted(numbers, "calendar") if survey.repeats else ():  # "jam" may be the hour
        roles[column] = TIME if survey.once_a_period(column) and _is_hour(table._roughly(column)) else roles[column]
    for column in evidence.derived(table, [k for k in numbers if roles[k] == DATA]):
        roles[column] = "totals of other columns"
    if not (products := [k for k in numbers if roles[k] == DATA]):
        if not numbers:
            raise no_numbers(table)
        what = "; ".join(f"{table.names[k]!r} holds {roles[k]}" for k in numbers[:6])
        ways = survey.offers("If {} is in units after all", "columns", numbers[:3])
        raise table._question(f"no column holds demand: {what}.", ways)
    if survey.choices.layout is None:
        _ask_about_strangers(survey, products)
    return products


def _is_hour(values: np.ndarray) -> bool:
    return is_whole(values) and bool(((values >= 0) & (values <= 24)).all())


def _ask_about_strangers(survey: Survey, products: list[int]) -> None:
    """A column called `sales` may be money, and may make the others something else than products."""
    table = survey.table
    named = survey.named(products, "quantity") + survey.named(products, "sales", "total")
    if named and (len(products) > 1 or not (survey.named(named, "quantity") or is_whole(table._roughly(named[0])))):
        alone = len(products) == 1
        doubt = "may be an amount of money" if alone else f"may be the only demand among {table._listed(products)}"
        ways = survey.offers(
            "Demand from {}" + ", if it is in units" * (not is_whole(table._roughly(named[0]))), "columns", named[:3]
        )
        survey.ask(f"Column {table.names[named[0]]!r} {doubt}.", ways + [WIDE] * (not alone))
    elif strangers := evidence.unlike_counts(table, products):
        rest = Reading("Without them", {"columns": [table.names[k] for k in products if k not in strangers]})
        reason = (
            f"Beside counts, {table._listed(strangers)} may be flags, codes, amounts of money or other measurements."
        )
        survey.ask(reason, [rest, Reading("Every one is a product", WIDE.options)])
