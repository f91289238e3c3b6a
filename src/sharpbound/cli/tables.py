"""What the commands that start from a table share: options for reading it, and the outputs."""

import functools
import inspect
import json
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from sharpbound.cli import common
from sharpbound.cli.outputs import check_outputs
from sharpbound.data.questions import FILE_OPTIONS, Reading, Unsettled
from sharpbound.data.reading import read_table
from sharpbound.data.table import Table
from sharpbound.errors import ModelError, printable
from sharpbound.files import write_atomically
from sharpbound.presentation.report import Section, write_report
from sharpbound.presentation.table_answers import terminal_text


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def table_argument(metavar: str, holding: str) -> Any:
    text = f"{holding}: a CSV, TSV, Excel or Parquet file, also compressed, or - for standard input."
    return typer.Argument(metavar=metavar, help=text, show_default=False)


Dates = Annotated[str | None, _option("--dates", "dmy|mdy", "How to read a date such as 01/02/2024.")]
Columns = Annotated[list[str] | None, _option("--column", "NAME", "Use only this column. May be repeated.")]
Confidence = Annotated[float | None, _option("--confidence", "L", "Allow for sampling error at a level such as 0.95.")]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="The seed of the bootstrap for --confidence.")]
_METHOD = "bootstrap widens the moments; band has a level that holds for every distribution."
ConfidenceMethod = Annotated[str, typer.Option("--confidence-method", metavar="bootstrap|band", help=_METHOD)]
Layout = Annotated[
    str | None, _option("--layout", "wide|long|rows", "A column each; a row a sale or price; a row each.")
]
DateColumn = Annotated[str | None, _option("--date-column", "NAME", "The column of dates.")]
Where = Annotated[list[str] | None, _option("--where", "COLUMN=VALUE", "Use only these rows. May be repeated.")]

_OUTPUTS = ("out", "save_model", "report")


def _shared(
    *,
    as_json: common.Json = False,
    report: Annotated[Path | None, _option("--report", "FILE", "Write a self-contained HTML page.")] = None,
    save_model: Annotated[Path | None, _option("--save-model", "FILE", "Write the model that was solved.")] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The workbook's sheet.")] = None,
    header_row: Annotated[int | None, _option("--header-row", "N", "The row with the names; 0 if none.")] = None,
    delimiter: Annotated[str | None, _option("--delimiter", "CHAR", "Between the cells; also tab or space.")] = None,
    decimal: Annotated[str | None, _option("--decimal", "point|comma", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The file's encoding, such as cp1250.")] = None,
) -> None:
    """The options of every such command. `read_source` and `deliver` take their values from the context."""


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command with the shared options added to the signature that Typer reads."""
    own, shared = inspect.signature(command), inspect.signature(_shared)

    @functools.wraps(command)
    def extended(**values: Any) -> None:
        try:
            command(**{name: values[name] for name in own.parameters})
        except Unsettled as question:
            ways = [f"{way.meaning}:\n  {_command_with(way)}" for way in question.readings]
            raise ModelError("\n".join([question.reason, *ways])) from None

    parameters = [*own.parameters.values(), *shared.parameters.values()]
    extended.__dict__["__signature__"] = own.replace(parameters=parameters)
    extended.__annotations__ = command.__annotations__ | _shared.__annotations__
    return extended


def _command_with(reading: Reading) -> str:
    """The command as it was typed, with the options of a reading in place of any that it had."""
    added, words = reading.flags(), list[str]()
    typed = iter(sys.argv[1:])
    for word in typed:
        if word == "--":
            return shlex.join(["sharpbound", *words, *added, word, *typed])
        if word.partition("=")[0] not in {flag for flag in added if flag.startswith("--")}:
            words.append(word)
        elif "=" not in word and not isinstance(reading.options.get(word[2:].replace("-", "_")), bool):
            next(typed, None)
    return shlex.join(["sharpbound", *words, *added])


def passed_on(context: typer.Context, function: Callable[..., Any], *but: str) -> dict[str, Any]:
    """The command's options that are keyword arguments of the function."""
    keywords = [name for name, each in inspect.signature(function).parameters.items() if each.kind == each.KEYWORD_ONLY]
    values = {name: context.params[name] for name in keywords if name in context.params and name not in but}
    return {name: (list(value) or None) if isinstance(value, tuple) else value for name, value in values.items()}


def read_source(context: typer.Context) -> Table:
    """The command's table, read as its options say, once its output files are known to be writable."""
    check_targets(context, context.params["table"])
    return read_table(context.params["table"], **{name: context.params.get(name) for name in FILE_OPTIONS})


def check_targets(context: typer.Context, source: Any) -> None:
    paths = {f"--{name.replace('_', '-')}": context.params.get(name) for name in _OUTPUTS}
    check_outputs(Path(source), {flag: path and Path(path) for flag, path in paths.items()})


def deliver(
    context: typer.Context,
    found: Any,
    answer: Sequence[Section],
    details: Callable[[], Sequence[Section]],
    legend: str = "",
    files: Mapping[Path, Callable[[], str]] | None = None,
) -> None:
    """Write the files and print the answer. Neither a file that fails nor a closed pipe costs the others.

    `details` follow the answer in a report, and `legend` heads the model file as a comment.
    """
    model, report = context.params["save_model"], context.params["report"]
    texts = dict(files or {})
    if model is not None:
        comment = "".join(f"# {line}\n" for line in printable("\n".join([*found.reading, legend])).splitlines())
        texts[model] = lambda: comment + found.problem.to_toml()
    title = f"{answer[0].heading}: {Path(context.params['table']).name}".removesuffix(": -")
    errors, reading = [], Section("How the table was read", found.reading)
    for path in [*texts, *filter(None, [report])]:
        try:
            if path in texts:
                write_atomically(path, texts[path]())
            else:
                write_report(path, title, [reading, replace(answer[0], heading="Answer"), *answer[1:], *details()])
        except ModelError as error:
            errors.append(error)
    print(
        json.dumps(found.to_dict(), allow_nan=False) if context.params["as_json"] else terminal_text([reading, *answer])
    )
    if errors:
        raise errors[0]
