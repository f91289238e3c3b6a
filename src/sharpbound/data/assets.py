"""Which cells of a table are the prices or returns of which asset, in any layout."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharpbound.data import dates, timeline
from sharpbound.data.columns import all_distinct, paired
from sharpbound.data.names import lookalikes, names_in
from sharpbound.data.questions import Reading, placed
from sharpbound.data.roles import DATA, is_whole, left_out, named_columns, no_numbers, period_headers, roles_of
from sharpbound.data.table import HEAD, Table, key, tidy
from sharpbound.data.timeline import Timeline
from sharpbound.data.vocabulary import fold, is_named, meaning

_FIELDS = {
    "adjusted close": r"adj(?:usted)?[ _.]*(?:close|closing|price|prc)(?:[ _.]*price)?|close[ _.]*adj(?:usted)?|"
    r"adjusted|cierre ajustado|fechamento ajustado|調整後終値",
    "close": r"close/last|clos(?:e|ing)(?:[ _.]*price)?|px[ _]last|schluss(?:kurs)?|cloture|cierre|fechamento|chiusura|"
    r"slot(?:koers)?|zamkniecie|kapanis|закрытие|цена закрытия|終値|收盘价?|종가",
    "price": r"last(?:[ _.]*price)?|price|mid|prc|nav|settle|kurs|zuletzt|dernier|cours|ultimo|precio|preco|prezzo|"
    r"цена",
    "return": r"(?:daily|monthly|total|simple)?[ _.]*ret(?:urns?)?|rendite|rendement|retorno",
    "volume": r"(?:adj|total|share)?[ _.]*vol(?:umen?|\.)?(?:[ _]traded)?|turnover|trades|wolumen|umsatz|stucke|hacim|"
    r"объем|出来高|成交量|成交额|거래량|open[ _]?int(?:erest)?|market[ _]?cap",
    "other": r"(?:adj[ _.]*)?(?:open(?:ing)?|high|low)(?:[ _.]*price)?|prev(?:ious)?[ _.]*close|vwap|dividends?|"
    r"(?:stock )?splits?|capital gains|change ?%?|% ?change|eroffnung(?:skurs)?|erster|(?:tages)?(?:hoch|tief)|"
    r"ouverture|(?:plus )?(?:haut|bas)|apertura|abertura|maxim[oa]|minim[oa]|massimo|otwarcie|najwyzszy|najnizszy|"
    r"bid|ask|откр\.?|открытие|макс\.?|мин\.?|始値|高値|安値|开盘价?|最高价?|最低价?|시가|고가|저가",
}
_PRICES = ("adjusted close", "close", "price")
_ANY = "|".join(f"(?P<f{k}>{words})" for k, words in enumerate(_FIELDS.values()))
_SYMBOLS = re.compile(
    r"ticker|symbol|asset|stock|isin|permno|instrument|security|fund|code|name|simbolo|тикер|代码|銘柄"
)
_JUMPY, _LEAST_JUDGED = 0.15, 8  # the median change of a volume's logarithm, and the rows that it takes to tell
_TOP_RATING = 5
_WIDEST_DAY = 0.15  # between a high and a low, as a rule


@dataclass(frozen=True)
class Assets:
    """`values[k, j]` is asset j's cell at the time of `time`'s row k, and stands in `cell(k, j)`."""

    names: list[str]
    values: np.ndarray
    time: Timeline | None
    columns: np.ndarray  # of each cell, in a shape that broadcasts
    rows: np.ndarray
    form: str

    def cell(self, position: int, asset: int) -> tuple[int, int]:
        column, row = (
            np.broadcast_to(array, self.values.shape)[position, asset] for array in (self.columns, self.rows)
        )
        return int(column), int(row)


def _parts(names: Sequence[str]) -> list[tuple[str, str]]:
    """Each name's field and asset, as in "Close AAA" or "AAA.Close". A name without a field is only an asset."""
    best: list[tuple[str, str]] = []
    for pattern in (
        rf"<?(?:{_ANY})>?\*{{0,2}}(?:[ _.:|(-]+(?P<asset>.+?)\)?)?",
        rf"(?:(?P<asset>.+?)[ _.:|(-]+)??<?(?:{_ANY})[>)]?\*{{0,2}}",
    ):
        found, compiled = [], re.compile(pattern)
        for name in names:
            if not (match := compiled.fullmatch(re.sub(r"^\d\. ", "", fold(name)))):
                found.append(("", name))
                continue
            field = next(field for k, field in enumerate(_FIELDS) if match[f"f{k}"] is not None)
            exact = len(fold(name)) == len(name)
            found.append(
                (field, name[slice(*match.span("asset"))] if exact and match["asset"] else match["asset"] or "")
            )
        best = max(best, found, key=lambda parts: sum(bool(field) for field, _ in parts)) or found
    return best


def find_assets(table: Table, given: dict[str, Any], returns: bool, notes: list[str]) -> Assets:
    """`given` has the arguments layout, date_column, product_column, quantity_column and columns."""
    roles, time = roles_of(table), None if given["layout"] == "rows" else _timeline(table, given["date_column"])
    for column in time.columns if time else ():
        roles[column] = "dates"
    if table._unnamed == {0} and len(roles) > 1 and roles[0] == DATA and (np.diff(table._roughly(0)) > 0).all():
        roles[0] = "row numbers"
    layout, (periods, sure) = given["layout"], period_headers(table)
    if layout == "rows" or (layout is None and time is None and sure and "text" in roles):
        return _across(table, roles, periods, given)
    asset = None if layout == "wide" else _asset_column(table, roles, time, given)
    if asset is not None or layout == "long":
        if time is None:
            raise table._error("with one row a price, a column must hold the dates; see --date-column")
        if asset is None:
            raise table._error("no column names the assets; see --product-column")
        return _long(table, roles, time, asset, given, returns, notes)
    chosen = given["columns"] or ([given["quantity_column"]] if given["quantity_column"] else None)
    used = _wide_columns(table, roles, chosen, returns, notes, time.columns if time else ())
    rows = np.arange(len(table))
    if time is not None and (undated := np.isnan(time.of_rows)).any():
        notes += timeline.undated_note(table, time, undated)
        rows, time = rows[~undated], replace(time, codes=time.codes[~undated])
    dated = table._take(rows)
    values = np.column_stack([numbers_of(dated, column) for column in used])
    return Assets(list(used.values()), values, time, np.array(list(used)), rows[:, None], "one column an asset")


def numbers_of(table: Table, column: int) -> np.ndarray:
    """The numbers, with NaN for the dashes and letters that stand for no price."""
    values = table._converted(column)
    if (rows := np.flatnonzero(np.isinf(values))).size:
        bad = [
            bool(text.strip("-–—?").upper() not in ("", "ND", "NC", "N.D.", "NP"))
            for text in table._columns[column].texts(rows)
        ]
        if any(bad):
            raise table._not_numbers(column, rows[bad])
        values = np.where(np.isinf(values), np.nan, values)
    return values


def _timeline(table: Table, name: str | None) -> Timeline | None:
    if name is not None:
        return timeline.of_column(table, table._index(name), clock=True)
    if not (columns := timeline.date_columns(table)):
        found = timeline.of_calendar_parts(table)
        repeats = found is not None and not found.dated and not all_distinct(found.codes)
        return None if repeats and not table._of_kind("text") else found
    column, question = timeline.choose_date(table, columns)
    if question is not None and {k + 1 for k in columns} <= set(table._of_kind("number")) - {*columns}:
        raise table._error("each asset has a column of dates of its own, and they differ; give one for all")
    if question is not None:
        with placed(table._source):
            raise question
    return timeline.of_column(table, column, clock=True)


def _asset_column(table: Table, roles: list[str], time: Timeline | None, given: dict[str, Any]) -> int | None:
    """The column that tells apart the rows of one date, or that is named for tickers."""
    if given["product_column"] is not None:
        return table._index(given["product_column"])
    if time is None:
        return None
    named = [
        k
        for k, name in enumerate(table.names)
        if _SYMBOLS.search(fold(name)) or meaning(name).kind in ("code", "product")
    ]
    labels = [
        k
        for k, role in enumerate(roles)
        if role == "text" or (k in named and role == DATA and is_whole(table._roughly(k)))
    ]
    labels.sort(key=lambda k: (k not in named, "name" in fold(table.names[k])))
    if all_distinct(time.codes[~np.isnan(time.of_rows)]):
        texts = [k for k in labels if k in named and roles[k] == "text" and not all_distinct(table._labels(k)[1])]
        return texts[0] if texts and (roles.count(DATA) == 1 or any(f for f, _ in _parts(table.names))) else None
    apart = [k for k in labels if len(table._labels(k)[0]) < len(table) / 2 + 1]
    return next(
        (k for k in apart if all_distinct(paired(time.codes, table._labels(k)[1]))),
        next((k for k in apart if k in named), None),
    )


def _wide_columns(
    table: Table, roles: list[str], chosen: Sequence[str] | None, returns: bool, notes: list[str], used: Sequence[int]
) -> dict[int, str]:
    """The column to use for each asset, and the asset's name."""
    columns = [k for k, role in enumerate(roles) if role == DATA]
    parts = dict(zip(columns, _parts([table.names[k] for k in columns])))
    wanted = ("return",) if returns else _PRICES
    if chosen:
        picked: dict[int, str] = {}
        for name in [chosen] if isinstance(chosen, str) else chosen:
            same_field = [
                k for k in columns if parts[k][1] and key(table.names[k].replace(parts[k][1], "", 1)) == key(name)
            ]
            of_asset = _best([k for k in columns if parts[k][0] and key(parts[k][1]) == key(name)], parts, wanted)
            if table._find(tidy(name)) is None and (same_field or of_asset):
                picked |= {
                    k: parts[k][1]
                    for k in (of_asset if of_asset and parts[of_asset[0]][1] == name else same_field or of_asset)
                }
            else:
                picked |= {k: table.names[k] for k in named_columns(table, name)}
        return picked
    by_asset: dict[str, list[int]] = {}
    for column in columns:
        by_asset.setdefault(parts[column][1], []).append(column)
    picked = {}
    for asset, own in by_asset.items():
        best = _best(own, parts, wanted)
        telling = len(own) == len(columns) or any(parts[k][0] in ("close", "adjusted close", "volume") for k in own)
        if len(own) == len(columns) > 1 and not best and not returns:
            ways = [Reading(f"Prices from {table.names[k]!r}", {"columns": [table.names[k]]}) for k in own[:3]]
            every = Reading("Each is an asset", {"columns": [table.names[k] for k in own]})
            raise table._question(
                f"{table._listed(own)} seem to be of one asset, and none is its close.", [*ways, every]
            )
        if len(own) > 1 and best and (asset or telling):
            picked[best[0]] = asset or table.names[best[0]]
            for column in set(own) - {best[0]}:
                roles[column] = "volumes" if parts[column][0] == "volume" else "other figures of the same asset"
        else:  # a ticker may be called LOW
            picked |= {k: table.names[k] for k in own}
    if len(by_asset.get("", ())) > 2 and len(bare := [k for k in picked if parts[k][1] == ""]) == 1:
        for column in picked.keys() - bare:
            roles[column] = "other figures of the same asset"
    for column in [k for k in picked if roles[k] == DATA and not table._bare]:
        named = parts[column][0] == "volume" and (table.names[column] != "VOL" or is_whole(table._roughly(column)))
        counted = re.search("shares|traded", fold(table.names[column])) or is_named(table.names[column], "quantity")
        named = named or bool(counted and len(picked) > 1 and is_whole(table._roughly(column)))
        if named or (len(picked) > 1 and _is_volume(table._roughly(column), returns)):
            roles[column] = "volumes"
        elif _is_flag(table._roughly(column)) and not all(is_whole(table._roughly(k)) for k in picked):
            roles[column] = "flags or ratings"
    picked = {k: name for k, name in picked.items() if roles[k] == DATA}
    if not picked:
        raise no_numbers(table)
    for name in map(table.names.__getitem__, picked):
        table._find(name)  # refuses a name that two columns have
    if not returns and not table._bare:
        _refuse_ranges(table, list(picked), "columns")
    notes += left_out(table, roles, used)
    return dict(sorted(picked.items()))


def _best(columns: list[int], parts: dict[int, tuple[str, str]], wanted: Sequence[str]) -> list[int]:
    return [k for field in wanted for k in columns if parts[k][0] == field][:1]


def _is_volume(values: np.ndarray, returns: bool) -> bool:
    """Whole numbers that jump about as no price does."""
    values = values[values > 0][:1000]
    if len(values) < _LEAST_JUDGED or not is_whole(values) or np.median(values) < 100:
        return False
    return returns or bool(np.median(np.abs(np.diff(np.log(values)))) > _JUMPY)


def _is_flag(values: np.ndarray) -> bool:
    """A few small whole numbers that come round again. Cash, which never changes, is an asset."""
    values = values[~np.isnan(values)]
    if len(values) < _LEAST_JUDGED or not is_whole(values):
        return False
    return bool(0 <= values.min() < values.max() <= _TOP_RATING and 2 * len(set(values.tolist())) <= len(values))


def _refuse_ranges(table: Table, columns: list[int], option: str) -> None:
    """Ask if the columns hold a high, a low and prices between them, under names that do not say so."""
    if not 3 <= len(columns) <= 8 or len(table) < _LEAST_JUDGED:
        return
    rows = np.column_stack([table._roughly(column)[:1000] for column in columns])
    rows = rows[(rows > 0).all(axis=1)]
    levels = np.argsort(rows.sum(axis=0)).tolist() if len(rows) >= _LEAST_JUDGED else []
    for low, high in sorted(
        itertools.combinations(levels, 2), key=lambda pair: levels.index(pair[0]) - levels.index(pair[1])
    ):
        between = [
            k
            for k in range(len(columns))
            if k not in (high, low) and ((rows[:, low] <= rows[:, k]) & (rows[:, k] <= rows[:, high])).mean() > 0.98
        ]
        width = np.median(rows[:, high] / rows[:, low] - 1)
        move = np.median(np.abs(np.diff(np.log(rows[:, high]))))
        if between and 0 < width < min(_WIDEST_DAY, 5 * move) and np.std(np.log(rows[:, high] / rows[:, low])) < width:
            names = [table.names[columns[k]] for k in between]
            ways = [
                Reading(f"The close is {name!r}", {option: [name] if option == "columns" else name})
                for name in names[::-1]
            ]
            every = Reading("Each is an asset", {"columns": [table.names[k] for k in columns]})
            raise table._question(
                f"{table._listed([columns[high], columns[low]])} look like the high and the low of one asset, with "
                f"{table._listed(columns[k] for k in between)} between them.",
                [*ways, *[every] * (option == "columns")],
            )


def _long(
    table: Table, roles: list[str], time: Timeline, asset: int, given: dict[str, Any], returns: bool, notes: list[str]
) -> Assets:
    labels, codes = names_in(table, asset, notes)
    if question := table._encoding.question(labels):
        raise table._question(question.reason, question.readings)
    notes += lookalikes(labels)
    chosen = [given["columns"]] if isinstance(given["columns"], str) else list(given["columns"] or ())
    kept = [name for name in chosen if name in labels and name not in table.names]
    chosen = [given["quantity_column"]] if given["quantity_column"] else [name for name in chosen if name not in kept]
    columns = named_columns(table, chosen) or [k for k, role in enumerate(roles) if role == DATA and k != asset]
    if len(columns) > 1:
        parts = dict(zip(columns, _parts([table.names[k] for k in columns])))
        bare = [k for k in columns if not parts[k][1]]
        calm = [
            k
            for k in columns
            if parts[k][0] != "volume" and not _is_volume(table._roughly(k)[codes[:HEAD] == 0], returns)
        ]
        columns = _best(bare, parts, ("return",) if returns else _PRICES) or calm
    if len(columns) != 1:
        ways = [Reading(f"From {table.names[k]!r}", {"quantity_column": table.names[k]}) for k in columns[::-1][:4]]
        raise (
            table._question(f"each of {table._listed(columns)} may hold the prices.", ways)
            if ways
            else no_numbers(table)
        )
    [column] = columns
    used = (~np.isnan(time.of_rows)) & np.array([bool(label) and (not kept or label in kept) for label in labels])[
        codes
    ]
    notes += timeline.undated_note(table, time, np.isnan(time.of_rows))
    if not len(rows := np.flatnonzero(used)):
        raise table._error(f"no row has both a date and an asset in {table.names[asset]!r}")
    assets, codes = np.unique(codes[rows], return_inverse=True)
    for moments in (np.floor(time.times) if time.dated else time.times, time.times):  # exchanges close at other hours
        times, of_labels = np.unique(moments, return_inverse=True)
        slots = of_labels[time.codes[rows]]
        if all_distinct(cells := paired(slots, codes)):
            break
    else:
        first, second = table._rows[rows[cells == np.argmax(np.bincount(cells))][:2]]
        raise table._error(f"rows {first} and {second} have one date and asset; see --where and --product-column")
    present, slots = np.unique(slots, return_inverse=True)
    values, places = np.full((len(present), len(assets)), np.nan), np.zeros((len(present), len(assets)), dtype=int)
    values[slots, codes], places[slots, codes] = numbers_of(table._take(rows), column), rows
    own = replace(time, times=times[present], codes=np.arange(len(present)), labels=None)
    held = f"{'returns' if returns else 'prices'} from {table.names[column]!r}"
    form = f"one row a price; assets from {table.names[asset]!r}, {held}"
    return Assets([labels[k] for k in assets], values, own, np.array(column), places, form)


def _across(table: Table, roles: list[str], periods: list[int], given: dict[str, Any]) -> Assets:
    asset = next((k for k, role in enumerate(roles) if role == "text"), 0)
    asset = asset if given["product_column"] is None else table._index(given["product_column"])
    periods = [k for k in periods or [k for k, role in enumerate(roles) if role == DATA] if k != asset]
    names, rows = table._columns[asset].texts(np.arange(len(table))), np.arange(len(table))
    if not periods:
        raise no_numbers(table)
    if question := table._encoding.question(names):
        raise table._question(question.reason, question.readings)
    if len(set(names)) < len(names):
        raise table._error(f"column {table.names[asset]!r} names an asset twice; see --where and --product-column")
    if given["columns"]:
        if unknown := [name for name in given["columns"] if name not in names]:
            raise table._error(f"column {table.names[asset]!r} has no asset {unknown[0]!r}")
        rows = np.array([names.index(name) for name in dict.fromkeys(given["columns"])])
    found = dates.read_dates([table.names[k] for k in periods], table._date_order)
    time = Timeline(found.days, np.arange(len(periods)), True, question=found.question, in_order=found.in_order)
    values = np.array([numbers_of(table, column)[rows] for column in periods])
    form = f"one row an asset; assets from {table.names[asset]!r}"
    return Assets(
        [names[k] for k in rows],
        values,
        None if np.isnan(found.days).any() else time,
        np.array(periods)[:, None],
        rows,
        form,
    )
