"""The parts of a certificate file, each read strictly. What is malformed raises `ModelError`."""

import re
from typing import Any

from flint import fmpq, fmpz

from sharpbound import limits
from sharpbound.checker.budget import number_steps, spend
from sharpbound.checker.polynomials import DEGREE, Poly, total
from sharpbound.checker.symbols import Symbols
from sharpbound.errors import LimitError, ModelError, shorten

FORMAT = 1
KIND = "sharpbound certificate"
DIGITS = 20_000  # of one number
SIDE = 300  # of one matrix

_NUMBER = re.compile(r"(-?[0-9]+)(?:/(0*[1-9][0-9]*)|(?:\.([0-9]+))?(?:e([-+]?[0-9]{1,3}))?)")
_MONOMIAL = re.compile(r"(?:[0-9]{1,9}(?: [0-9]{1,9})*)?")
_ARGUMENTS = {
    "max": None,
    "norm": None,
    "CVaR": 2,
    "VaR": 2,
    "step": 1,
    "linear": 1,
    "sqrt": 1,
    "inverse": 1,
    "mean": 1,
}
_WORDS = {dict: "an object", list: "a list", str: "a string", int: "a whole number"}


def typed(value: Any, kind: type, what: str) -> Any:
    if type(value) is not kind:
        raise ModelError(f"{what} must be {_WORDS[kind]}")
    return value


def field(holder: Any, key: str, kind: type, optional: bool = False) -> Any:
    """One entry of an object. An optional one that is missing is empty."""
    if key not in typed(holder, dict, f"what holds `{key}`") and not optional:
        raise ModelError(f"`{key}` is missing")
    return typed(holder.get(key, kind()), kind, f"`{key}`")


def number(text: Any) -> fmpq:
    if len(typed(text, str, 'a number, such as "1/3" or "0.25",')) > DIGITS:
        raise LimitError(f"a number is past the limit of {DIGITS:,} digits")
    if not (match := _NUMBER.fullmatch(text)):
        raise ModelError(f'{shorten(text, 30)!r} is not a number such as "1/3" or "0.25"')
    spend(4 + number_steps(4 * len(text)))
    whole, denominator, decimals, exponent = match.groups("")
    return fmpq(fmpz(whole + decimals), fmpz(denominator or 1)) * fmpq(10) ** (int(exponent or 0) - len(decimals))


def index(value: Any, count: int, what: str) -> int:
    if not 0 <= typed(value, int, what) < count:
        raise ModelError(f"{what} must be at least 0 and less than {count}")
    return value


def polynomial(entry: Any, count: int) -> Poly:
    """A polynomial in the first `count` symbols: {"": "1", "0 0 2": "3"} is 1 + 3 s0^2 s2."""
    terms = []
    for key, value in typed(entry, dict, "a polynomial").items():
        if len(typed(key, str, "a monomial")) > 10 * DEGREE or not _MONOMIAL.fullmatch(key):
            raise ModelError(f"{shorten(key, 30)!r} is not a monomial: list the numbers of its symbols")
        monomial = sorted(index(int(word), count, "the number of a symbol") for word in key.split())
        terms.append(Poly({tuple(monomial): number(value)}))
    return total(terms)


def matrix(entry: Any) -> list[list[fmpq]]:
    """A symmetric matrix, from the rows of its upper triangle. A number stands for a matrix of one entry."""
    rows = entry if type(entry) is list else [[entry]]
    if len(rows) > SIDE:
        raise LimitError(f"a matrix is past the limit of {SIDE} rows")
    if not rows or any(len(typed(row, list, "a row")) != len(rows) - i for i, row in enumerate(rows)):
        raise ModelError("a matrix must be given as the rows of its upper triangle")
    upper = [[number(text) for text in row] for row in rows]
    return [[upper[min(i, j)][abs(i - j)] for j in range(len(rows))] for i in range(len(rows))]


def symbol_table(entries: list[Any]) -> Symbols:
    """The file's own numbering. A definition asserts nothing: the model's functions are matched against it."""
    symbols = Symbols()
    for count, entry in enumerate(entries):
        kind, *args = typed(entry, list, "a symbol") or [""]
        if kind == "variable" and len(args) == 1:
            symbols.define(kind, name=typed(args[0], str, "the name of a variable"))
        elif typed(kind, str, "a symbol's kind") in _ARGUMENTS and args and _ARGUMENTS[kind] in (None, len(args)):
            if kind == "norm" and len(args) >= SIDE:
                raise LimitError(f"a norm is past the limit of {SIDE - 1} entries")
            symbols.define(kind, [polynomial(arg, count) for arg in args])
        if len(symbols) != count + 1:
            raise ModelError(f"symbol {count} is of an unknown form, or repeats an earlier one")
    return symbols


def size_of(document: Any) -> int:
    """The characters of all strings, and one more for each value: never more than the bytes of its file."""
    size, pending = 0, [document]
    while pending:
        value = pending.pop()
        if type(value) is str:
            size += len(value)
        elif type(value) in (list, dict):
            parts = [*value, *value.values()] if type(value) is dict else value
            size += len(parts)
            pending += parts
        if size > limits.FILE_BYTES:
            raise LimitError(f"the certificate is larger than the limit of {limits.FILE_BYTES >> 20} MB")
    return size


def check_header(document: Any) -> None:
    if type(document) is not dict or document.get("kind") != KIND:
        raise ModelError("this is not a certificate; `sharpbound solve MODEL --certificate FILE` writes one")
    version = field(document, "format", int)
    if version > FORMAT:
        raise ModelError(f"the certificate has a format newer than this release's {FORMAT}; upgrade sharpbound")
    if version < 1:
        raise ModelError(f"format must be the whole number {FORMAT}")
