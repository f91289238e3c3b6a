"""The symbols of option contracts, which spell out the type, the expiry and the strike."""

import re
from typing import NamedTuple

import numpy as np

from sharpbound.data import dates
from sharpbound.data.table import Table

_FORMS = (
    r"(?:O:|\.)?(?P<root>[A-Z][A-Z\d.]{0,5}?) *(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)(?P<kind>[CP])(?P<strike>[\d.]+)",
    r"(?P<root>\w+)-(?P<d>\d\d?)(?P<m>[A-Z]{3})(?P<y>\d\d)-(?P<strike>[\d.]+)-(?P<kind>[CP])",
    r"(?P<root>\w+(?:-[A-Z]+)?)-(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)-(?P<strike>[\d.]+)-(?P<kind>[CP])",
    r".*\((?P<root>[A-Z]+)(?P<y>\d\d)(?P<d>\d\d)(?P<letter>[A-X])(?P<strike>[\d.]+)(?:-\w)?\)",  # A to L are calls
)
_OCC_DIGITS, _OCC_SCALE = 8, 1000


class Contracts(NamedTuple):
    """For each row. Where a cell is no symbol, the kind and the root are "" and the numbers are NaN."""

    column: int
    root: np.ndarray
    kind: np.ndarray
    expiry: np.ndarray
    strike: np.ndarray


def _parsed(text: str) -> tuple[str, str, int, int, int, float]:
    for form in _FORMS:
        if match := re.fullmatch(form, text.upper()):
            found = match.groupdict()
            if "letter" in found:
                side, month = divmod(ord(found["letter"]) - ord("A"), 12)
                found |= {"kind": "CP"[side], "m": str(month + 1)}
            digits = found["strike"]
            if digits.count(".") > 1 or not digits.strip("."):
                break
            strike = float(digits) / (_OCC_SCALE if len(digits) == _OCC_DIGITS and digits.isdigit() else 1)
            month = int(found["m"]) if found["m"].isdigit() else dates.month_number(found["m"])
            kind = "call" if found["kind"] == "C" else "put"
            return found["root"], kind, 2000 + int(found["y"]), month, int(found["d"]), strike
    return "", "", 0, 0, 0, np.nan


def contracts_in(table: Table) -> list[Contracts]:
    found = []
    for column in table._of_kind("text"):
        some = table._columns[column].sample()
        if 2 * sum(bool(_parsed(text)[1]) for text in some) > len(some):
            labels, codes = table._labels(column)
            root, kind, *day, strike = (np.array(part)[codes] for part in zip(*map(_parsed, labels)))
            found.append(Contracts(column, root, kind, dates.from_parts(*day), strike))
    return found
