"""Model files: TOML to a `Model`, and back."""

import functools
import json
import re
import tomllib
from collections.abc import Callable, Mapping
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any

from sharpbound.errors import LimitError, ModelError, located, shorten, suggestion
from sharpbound.model.expression import Expr, Node, as_expression, stack
from sharpbound.model.numbers import Numbers
from sharpbound.model.parser import Parser
from sharpbound.model.specification import SECTIONS, SENSES, Model, assemble
from sharpbound.model.symbols import Auxiliary, Decision, Parameter, RandomVariable, Symbol, Variable
from sharpbound.model.syntax import pointed

FORMAT = 1
_VARIABLES: dict[str, type[Variable]] = {
    "random": RandomVariable,
    "decisions": Decision,
    "auxiliary": Auxiliary,
}
_TABLES = (*_VARIABLES, "parameters")
_KEYS = (*SENSES, *SECTIONS, *_TABLES, "format")
_HINTS = dict.fromkeys("“”„‘’", '; write straight quotes, as in "E[w]"') | {"`": "; remove the Markdown marks"}
_DECIMAL = re.compile(r"[-+]?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,4})?")
_KEY_PARTS = 100  # tomllib's time and memory grow with the square of the number of dots in a key
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^[ \t]*+\[{{0,2}}|[{{,])(?:{_KEY_PART}\.){{{_KEY_PARTS}}}", re.MULTILINE)

TableReader = Callable[[Mapping[str, Any]], Any]  # the numbers that `{ table = ... }` stands for


def parse_model(text: str, tables: TableReader | None = None, parser: type[Parser] = Parser) -> Model:
    """The model that the text of a model file describes."""
    document = parse_toml(text)
    if not text.strip():
        raise ModelError("the model file is empty")
    _check_keys(document)
    values = {name: _value(name, value, tables) for name, value in document.pop("parameters", {}).items()}
    return _build(parser, document, values)


def parse_toml(text: str) -> dict[str, Any]:
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    if key := _LONG_KEY.search(text):
        number = text.count("\n", 0, key.start()) + 1
        raise LimitError(f"line {number}: a key is past the limit of {_KEY_PARTS} parts")
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        message = f"not valid TOML: {error}"
        if place := re.search(r"at line (\d+), column (\d+)", message):
            line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
            message = pointed(message + _HINTS.get(line[column : column + 1], ""), line, column)
        raise ModelError(message) from None
    except (RecursionError, ValueError, InvalidOperation):
        raise LimitError("the file holds brackets nested too deeply, or a number that is too long") from None


def _check_keys(document: dict[str, Any]) -> None:
    version = document.get("format", FORMAT)
    if type(version) is not int or version < 1:
        raise ModelError(f"format must be the whole number {FORMAT}")
    if version > FORMAT:
        raise ModelError(f"the file has a format newer than this release's {FORMAT}; upgrade sharpbound")
    for key, content in document.items():
        if key not in _KEYS:
            raise ModelError(f"unknown key {key[:60]!r}.{suggestion(key, _KEYS)}")
        if key in _TABLES:
            if not isinstance(content, dict):
                raise ModelError(f"{key} must be a table: write [{key}] on a line, and its entries below")
            for name, value in content.items():
                words = isinstance(value, str) or (isinstance(value, list) and all(type(v) is str for v in value))
                if name in (*SENSES, *SECTIONS) and words or name == "format" and key != "parameters":
                    raise ModelError(
                        f"`{name}` slipped under the [{key}] header; move it above the first [table] header"
                    )
    if sum(sense in document for sense in SENSES) != 1:
        raise ModelError("a model needs exactly one of maximize, minimize, minimax and maximin")


def _value(name: str, value: Any, tables: TableReader | None) -> Numbers:
    with located(f"parameters.{shorten(name, 40)}"):
        if not isinstance(value, dict):
            return Numbers(with_fractions(value))
        if tables is None:
            raise ModelError("a parameter can come from a table only in a model read from a file")
        return Numbers(tables(value))


def with_fractions(value: Any, depth: int = 0) -> Any:
    """Read strings such as "1/3", the one way to give a parameter a value that no decimal spells, and "0.1"."""
    if isinstance(value, list) and depth < 2:
        return [with_fractions(entry, depth + 1) for entry in value]
    if isinstance(value, str) and (ratio := re.fullmatch(r"(-?[0-9]{1,400})/([1-9][0-9]{0,400})", value)):
        return Fraction(int(ratio[1]), int(ratio[2]))
    return Decimal(value) if isinstance(value, str) and _DECIMAL.fullmatch(value) else value


def _build(reader: type[Parser], document: Mapping[str, Any], values: Mapping[str, Numbers]) -> Model:
    symbols: dict[str, Symbol] = {name: Parameter(name, value) for name, value in values.items()}
    parser = reader(symbols)
    for section, kind in _VARIABLES.items():
        for name, entry in document.get(section, {}).items():
            with located(f"{section}.{shorten(name, 40)}"):
                if name in symbols:
                    raise ModelError(f"the name is already used under [{symbols[name].section}]")
                arguments = _range(entry, parser)
            symbols[name] = kind(name, **arguments)
    parser.names = dict(symbols)
    texts: dict[str, str] = {}

    def read(place: str, key: str, text: Any) -> Node:
        with located(place):
            if not isinstance(text, str):
                raise ModelError('an expression is written in quotes, as in "E[w] <= 1"')
            texts[key] = " ".join(text.split())
            return parser.read(text)

    sense = next(sense for sense in SENSES if sense in document)
    objective = read(sense, "objective", document[sense])
    conditions = {}
    for section in SECTIONS:
        entries = document.get(section, [])
        listed = enumerate(entries if isinstance(entries, list) else [entries])
        conditions[section] = [read(f"{section}[{k}]", f"{section}[{k}]", text) for k, text in listed]
    source = {
        "texts": texts,
        "structural": frozenset(parser.structural),
        "reread": functools.partial(_build, reader, document),
    }
    return assemble(sense, objective, conditions, symbols.values(), **source)


def _range(entry: Any, parser: Parser) -> dict[str, Any]:
    if isinstance(entry, list) and len(entry) == 2:
        entry = {"lower": entry[0], "upper": entry[1]}
    if not isinstance(entry, dict):
        raise ModelError("write [lower, upper] or { size = 3, lower = 0, upper = 1 }")
    arguments = {}
    for key, value in entry.items():
        if key not in ("size", "lower", "upper"):
            raise ModelError(f"unknown key {key[:60]!r}.{suggestion(key, ('size', 'lower', 'upper'))}")
        if isinstance(value, str) and value.strip().lstrip("+-") == "inf":
            value = -float("inf") if "-" in value else float("inf")
        elif isinstance(value, str):
            value = parser.whole(parser.read(value)) if key == "size" else parser.read(value)
        elif isinstance(value, list) and any(isinstance(end, str) for end in value):
            value = stack([as_expression(parser.read(end) if isinstance(end, str) else end) for end in value])
        arguments[key] = value
    return arguments


def model_text(model: Model) -> str:
    """A self-contained model file that reads back as the same model."""
    lines = [f"format = {FORMAT}", f"{model.sense} = {_string(model.objective_text)}"]
    for section in SECTIONS:
        if count := len(getattr(model, section)):
            lines += [
                f"{section} = [",
                *(f"    {_string(model.text(section, k))}," for k in range(count)),
                "]",
            ]
    for section in _TABLES:
        members = [symbol for symbol in model.symbols.values() if symbol.section == section]
        lines += ["", f"[{section}]"] if members else []
        for symbol in members:
            key = symbol.name if symbol.name.isascii() else _string(symbol.name)
            lines.append(f"{key} = {_entry(symbol, model)}")
    return "\n".join(lines) + "\n"


def _entry(symbol: Symbol, model: Model) -> str:
    if not isinstance(symbol, Variable):
        return _numbers(model.values[symbol.name])
    lower, upper = _end(symbol.lower), _end(symbol.upper)
    if symbol.shape:
        return f"{{ size = {symbol.shape[0]}, lower = {lower}, upper = {upper} }}"
    return f"[{lower}, {upper}]"


def _end(end: Expr) -> str:
    return _numbers(end.data) if end.op == "const" else _string(repr(end))


def _numbers(numbers: Numbers) -> str:
    return numbers.text().replace("(", '"').replace(")", '"')


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
