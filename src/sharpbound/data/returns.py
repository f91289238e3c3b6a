"""The simple return of each asset in each period, from a table of prices or of returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbound.data import dates, reshaping
from sharpbound.data.assets import Assets, find_assets
from sharpbound.data.questions import Reading, placed
from sharpbound.data.reading import FIRST_TABLE
from sharpbound.data.sales.periods import spacing
from sharpbound.data.table import LARGEST, Table, counted, listed

_MISSING_CODES = (-99.99, -999, -999.99, -9999, -99999)
_LARGE_RETURN = {"day": 0.08, "week": 0.15}  # a median size beyond which returns are more likely in percent
_LARGE_OTHERWISE = 0.3
_NEVER_BELOW = 0.5
_LEAST_FACTORS = 10
_SPLIT = 1.9  # a factor between two prices that may be a split


@dataclass(frozen=True)
class Returns:
    """`rows` has the returns of the periods in which all are known, the oldest first."""

    names: list[str]
    rows: np.ndarray
    reading: list[str]


def read_returns(
    table: Table, given: dict[str, Any], returns: bool, percent: bool | None, period: str | None, notes: list[str]
) -> Returns:
    """`given` is as in `find_assets`."""
    table, assets = _assets(table, given, returns, notes)
    values = _without_codes(assets, notes)
    if (extreme := (np.abs(values) > LARGEST) | ((not returns) & (values > 0) & (values < 1 / LARGEST))).any():
        raise table._error(f"{_first(table, assets, extreme)} is too {'large' if returns else 'extreme for a price'}")
    if (empty := np.isnan(values).all(axis=0)).any():
        rest = [name for name, gone in zip(assets.names, empty) if not gone]
        ways = [Reading("Without it", {"columns": rest})] if rest else []
        raise table._question(
            f"every cell of {assets.names[np.argmax(empty)]!r} is empty; choose the assets with --column.", ways
        )
    order, days = _in_time(table, assets, period, notes)
    if (closed := np.isnan(values[order]).all(axis=1)).any():
        across = "" if returns else ", as on a holiday; the return across each counts"
        notes.append(
            f"Left out {counted(int(closed.sum()), 'row')} with no {'return' if returns else 'price'} at all{across}."
        )
        order, days = order[~closed], None if days is None else days[~closed]
    unit = "period" if days is None or (np.diff(np.floor(days)) == 0).any() else spacing(np.floor(days))
    if returns:
        rows = _as_fractions(table, assets, values, percent, unit)[order]
    else:
        _check_prices(table, assets, values)
        rows = values[order]
    if period is not None:
        if days is None:
            raise table._error(f"--period {period} needs dates, and the table has none; see --date-column")
        if list(dict.fromkeys(["period", "day", "week", "month", unit])).index(unit) > [
            "period",
            "day",
            "week",
            "month",
        ].index(period):
            raise table._error(f"the dates are a {unit} apart, so the returns of a {period} are not known")
        (rows, days), unit = _by_period(rows, days, period, returns), period
    if not returns:
        notes += _factors(rows)
        rows, days = rows[1:] / rows[:-1] - 1, None if days is None else days[1:]
        notes += _jumps(assets.names, rows, days)
    known = _complete(table, assets.names, rows, notes)
    span = "" if days is None else f" from {dates.written(days[known][0])} to {dates.written(days[known][-1])}"
    held = "prices" if not returns else "returns in percent" if percent else "returns"
    dated = f", dates from {table._listed(assets.time.columns)}" if assets.time and assets.time.columns else ""
    step = "the step from one row to the next" if unit == "period" else f"a {unit}"
    reading = [
        f"{table._source}: {counted(len(np.unique(table._rows)), 'row')} of {held}, {assets.form}{dated}.",
        f"A period is {step}: {counted(int(known.sum()), 'return')}{span}. "
        f"{counted(len(assets.names), 'asset')}: {listed(assets.names)}.",
    ]
    if assets.columns.ndim == 1 and (used := [table.names[k] for k in assets.columns]) != assets.names:
        reading.append(f"The {held} are from {listed(used)}.")
    return Returns(assets.names, rows[known], reading)


def _assets(table: Table, given: dict[str, Any], returns: bool, notes: list[str]) -> tuple[Table, Assets]:
    """The assets, and the table that they stand in: a long one, if each has dates of its own."""
    free = not (given["layout"] or given["date_column"] or given["product_column"])
    own: list[str] = []
    if free and (long := reshaping.side_by_side(table)) is not None:
        notes.append("Each column of dates was taken to belong to the asset on its right.")
    else:
        assets = find_assets(table, given, returns, own)
        if (
            not free
            or len(assets.names) > 1
            or assets.time is None
            or (long := reshaping.one_under_another(table)) is None
        ):
            notes += own
            return table, assets
        notes[:] = [note for note in notes if not note.startswith(FIRST_TABLE)]
        notes.append(f"Read each of the {len(table._tables)} tables as the asset that its title names.")
    return long, find_assets(long, given | {"product_column": "asset"}, returns, notes)


def _without_codes(assets: Assets, notes: list[str]) -> np.ndarray:
    coded = np.isin(assets.values, _MISSING_CODES)
    if coded.any():
        notes.append(f"Read {counted(int(coded.sum()), 'cell')} such as {assets.values[coded][0]:g} as missing.")
    return np.where(coded, np.nan, assets.values)


def _in_time(
    table: Table, assets: Assets, period: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """The positions of the dated rows, the oldest first, and their days if the calendar is known."""
    if (time := assets.time) is None:
        notes.append("The rows have no dates, and were taken to run from the oldest to the newest.")
        return np.arange(len(assets.values)), None
    with placed(table._source):
        time.require(calendar=period is not None)
    times = time.of_rows
    order = np.argsort(times, kind="stable")
    if (repeats := np.flatnonzero(np.diff(times[order]) == 0)).size:
        first, second = (table._rows[assets.cell(k, 0)[1]] for k in order[repeats[0] : repeats[0] + 2])
        raise table._error(
            f"rows {first} and {second} have one date. Give one row a date, or name the column of assets with "
            "--product-column."
        )
    return order, times[order] if time.dated and time.question is None else None


def _first(table: Table, assets: Assets, wrong: np.ndarray) -> str:
    position, asset = np.argwhere(wrong)[0]
    return f"{table._place(*assets.cell(position, asset))}: {assets.values[position, asset]:g}"


def _seem_percent(values: np.ndarray, unit: str) -> bool:
    sizes = [np.median(np.abs(own[~np.isnan(own)])) for own in values.T]
    return bool((values < -1).any() or max(sizes) > _LARGE_RETURN.get(unit, _LARGE_OTHERWISE))


def _check_prices(table: Table, assets: Assets, values: np.ndarray) -> None:
    if (wrong := values <= 0).any():
        options = {"returns": True} | ({"percent": True} if _seem_percent(values, "period") else {})
        likely = wrong.sum() > np.count_nonzero(~np.isnan(values)) / 10
        raise table._question(
            f"{_first(table, assets, wrong)} is not a positive price. "
            + (
                "If the table holds returns, add --returns."
                if likely
                else "Leave the cell empty if the price is not known; returns need --returns."
            ),
            [Reading("The table holds returns" + " in percent" * (len(options) > 1), options)] * bool(likely),
        )


def _as_fractions(table: Table, assets: Assets, values: np.ndarray, percent: bool | None, unit: str) -> np.ndarray:
    """A cell with a percent sign is a fraction already."""
    columns = np.broadcast_to(assets.columns, values.shape)
    signed = [
        k for k in np.unique(assets.columns).tolist() if any(text.endswith("%") for text in table._columns[k].sample())
    ]
    plain = ~np.isin(columns, signed)
    if percent is None and plain.all() and not (np.abs(values - 1) > _NEVER_BELOW).any():
        raise table._question(
            "every value is close to 1. If they are factors such as 1.01, subtract 1; if prices, leave out --returns.",
            [Reading("If they are returns in percent", {"percent": True})],
        )
    if percent is None and plain.all() and _seem_percent(values, unit):
        ways = [Reading("The returns are in percent", {"percent": True})]
        if (values < -1).any():
            raise table._question(f"{_first(table, assets, values < -1)} would be a loss of more than 100%.", ways)
        if not (values < 100 * _NEVER_BELOW).any(axis=0).all():
            raise table._error(f"{_first(table, assets, values > 1)} seems to be a price; leave out --returns")
        prices = " If they are prices, leave out --returns." * (not (values <= 0).any())
        largest = _first(table, assets, np.abs(values) == np.nanmax(np.abs(values)))
        raise table._question(
            f"{largest} is one of many returns that are very large for fractions.{prices}",
            [*ways, Reading("They are fractions, with 0.01 for 1%", {"percent": False})],
        )
    fractions = np.where(plain, values / 100, values) if percent else values
    if (fractions < -1).any():
        raise table._error(f"{_first(table, assets, fractions < -1)} would be a loss of more than 100%")
    if percent and (never_low := ~(fractions < _NEVER_BELOW).any(axis=0)).any():
        name = assets.names[int(np.argmax(never_low))]
        raise table._error(f"{name!r} never gains less than {_NEVER_BELOW:.0%}, so it holds no returns; see --column")
    return fractions


def _by_period(rows: np.ndarray, days: np.ndarray, period: str, returns: bool) -> tuple[np.ndarray, np.ndarray]:
    """The last price of each period, or its returns compounded."""
    _, first = np.unique(dates.start_of(days, period), return_index=True)
    last = np.append(first[1:], len(days)) - 1
    if returns:
        return np.multiply.reduceat(1 + rows, first) - 1, days[last]
    latest = np.maximum.accumulate(np.where(np.isnan(rows), -1, np.arange(len(rows))[:, None]))[last]
    return np.where(latest >= first[:, None], np.take_along_axis(rows, latest, axis=0), np.nan), days[last]


def _factors(prices: np.ndarray) -> list[str]:
    """Prices wander, but factors such as 1.01 scatter around 1, each unlike the one before."""
    gaps = prices[~np.isnan(prices).any(axis=1)] - 1
    if len(gaps) < _LEAST_FACTORS or (np.abs(gaps) > _NEVER_BELOW).any():
        return []
    scattered = ((np.diff(gaps, axis=0) ** 2).mean(axis=0) > (gaps**2).mean(axis=0)).all()
    warning = "Warning: the prices scatter around 1. If they are factors such as 1.01, subtract 1 and add --returns."
    return [warning] * bool(scattered)


def _jumps(names: list[str], rows: np.ndarray, days: np.ndarray | None) -> list[str]:
    jumps = np.argwhere((1 + rows > _SPLIT) | (1 + rows < 1 / _SPLIT))
    if not len(jumps):
        return []
    position, asset = jumps[0]
    when = "" if days is None else f" on {dates.written(days[position])}"
    return [
        f"Warning: {counted(len(jumps), 'price')} about halved or doubled, or more, first {names[asset]!r}{when} "
        f"({rows[position, asset]:+.0%}). A split that is not adjusted for counts as a return."
    ]


def _complete(table: Table, names: list[str], rows: np.ndarray, notes: list[str]) -> np.ndarray:
    """The periods in which every return is known."""
    gaps = np.isnan(rows)
    known, counts = ~gaps.any(axis=1), gaps.sum(axis=0)
    if known.sum() < 2:
        full = [name for name, count in zip(names, counts) if count <= counts.min() + len(rows) // 100]
        ways = [Reading("Only the assets with the longest record", {"columns": full})] * (len(full) < len(names))
        raise table._question(
            f"a covariance needs at least 2 periods with every return known, not {known.sum()}.", ways
        )
    if not known.all():
        worst = [names[k] for k in np.argsort(-counts, kind="stable") if counts[k]]
        notes.append(
            f"Left out {counted(int((~known).sum()), 'period')} in which some return is not known, of {listed(worst)}."
        )
    return known
