"""One self-contained HTML page: no script, and nothing that is fetched. All text is escaped here."""

import base64
import html
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbound.errors import printable, shorten
from sharpbound.files import PathLike, write_atomically
from sharpbound.model.modelfile import model_text
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.presentation.axes import new_axes, picture
from sharpbound.presentation.text import number
from sharpbound.version import __version__

_ROWS = 200
_MODEL_CHARACTERS = 100_000
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?%?|inf)?")
_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #222831; background: #fff; margin: 0; }
main { max-width: 50rem; margin: 0 auto; padding: 1.5rem 1rem 3rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7rem; line-height: 1.2; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; padding-bottom: .2rem; border-bottom: 2px solid #1f6fb2; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: .3rem .8rem; text-align: left; vertical-align: top; border-bottom: 1px solid #dfe3e8; }
th { background: #f1f6fb; }
.number { text-align: right; }
td.number { white-space: nowrap; }
img { display: block; width: 100%; max-width: 46rem; margin: 1rem 0; break-inside: avoid; }
pre { background: #f5f6f8; padding: .8rem 1rem; font-size: .85rem; max-height: 26rem; overflow: auto; }
footer { margin-top: 3rem; color: #666c75; font-size: .85rem; }
@media print { pre { max-height: none; white-space: pre-wrap; } }
"""


@dataclass(frozen=True)
class Section:
    """A part of a report. `table` is rows of text, the header first. `figures` are Matplotlib figures."""

    heading: str
    paragraphs: Sequence[str] = ()
    table: Sequence[Sequence[str]] | None = None
    figures: Sequence[Any] = ()
    code: str | None = None


def write_report(path: PathLike, title: str, sections: Sequence[Section]) -> None:
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>{_text(title)}</title>",
        f"<style>{_STYLE}</style>",
        f"<main>\n<h1>{_text(title)}</h1>",
        *(line for section in sections for line in _section(section)),
        f"<footer>Made by sharpbound {__version__}.</footer>\n</main>\n</html>\n",
    ]
    write_atomically(path, "\n".join(lines))


def _text(text: Any) -> str:
    return html.escape(printable(str(text)))


def _section(section: Section) -> Iterator[str]:
    yield f"<section>\n<h2>{_text(section.heading)}</h2>"
    yield from (f"<p>{_text(paragraph)}</p>" for paragraph in section.paragraphs)
    if section.table:
        yield from _table(section.table)
    for figure in section.figures:
        source = base64.b64encode(picture(figure, "svg")).decode()
        yield f'<img alt="Plot: {_text(section.heading)}" src="data:image/svg+xml;base64,{source}">'
    if section.code is not None:
        yield f"<pre>{_text(section.code)}</pre>"
    yield "</section>"


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    worded = {k for row in rows[1:] for k, cell in enumerate(row) if not _NUMBER.fullmatch(str(cell))}
    yield '<div class="table"><table>'
    for index, row in enumerate(rows):
        tag = "td" if index else "th"
        starts = (tag if k in worded else f'{tag} class="number"' for k in range(len(row)))
        yield f"<tr>{''.join(f'<{start}>{_text(cell)}</{tag}>' for start, cell in zip(starts, row))}</tr>"
    yield "</table></div>"


def result_sections(result: Result) -> list[Section]:
    """The answer in plain words, the decisions, the worst distribution with its plot, and the inputs."""
    return [*answer_sections(result), *([] if result._model is None else [model_section(result._model)])]


def answer_sections(result: Result, suffix: str = "") -> list[Section]:
    """`suffix` follows each heading, to tell several answers on one page apart."""
    model, sections = result._model, [Section(f"Answer{suffix}", _in_words(result), _bracket(result))]
    if result.decisions:
        sections.append(Section(f"Decisions{suffix}", table=_entries(["decision", "value"], result.decisions.items())))
    if result.distribution is not None:
        sections.append(_distribution(result, f"Worst distribution{suffix}"))
    if model is not None and len(result.shadow_prices):
        prices = [(shorten(model.text("given", k), 120), price) for k, price in enumerate(result.shadow_prices)]
        meaning = (
            "The shadow price of a fact is how much the value changes per unit added to its right-hand side. "
            "A fact with a price of 0 does not limit the answer."
        )
        table = _entries(["fact", "shadow price"], prices, "{}, entry {}")
        sections.append(Section(f"What each fact is worth{suffix}", [meaning], table))
    return sections


def model_section(model: Model) -> Section:
    text = model_text(model)
    if len(text) > _MODEL_CHARACTERS:
        cut = f"The model file that was solved, cut to its first {_MODEL_CHARACTERS:,} characters."
        return Section("Inputs", [cut], code=text[:_MODEL_CHARACTERS])
    return Section("Inputs", ["The model that was solved. Saved as a file, it gives this answer again."], code=text)


def _in_words(result: Result) -> list[str]:
    model = result._model
    what = "the objective" if model is None else shorten(model.objective_text, 200)
    if result.status not in ("optimal", "bracketed"):
        lead = {
            "infeasible": "No distribution fits all of the facts.",
            "unbounded": f"The facts put no limit on {what}.",
        }
        return [text for text in (lead.get(result.status), result.message) if text]
    upward = result.value == result.upper if model is None else model.upward
    claim = f"every distribution that fits the facts, {what} is at {'most' if upward else 'least'}"
    chosen = "With the decisions below, and under" if result.decisions else "Under"
    words = [f"{chosen} {claim} {number(result.value)} (rounded)."]
    if result.status == "bracketed":
        return [*words, result.message]
    reach = "reaches it" if result.attained else "comes within the tolerance of it, without reaching it"
    best = " No other decision has a better worst case." if result.decisions else ""
    return [*words, f"The bound cannot be improved: the distribution below fits the facts and {reach}.{best}"]


def _bracket(result: Result) -> list[list[str]] | None:
    if result.status not in ("optimal", "bracketed"):
        return None
    return [
        ["status", "lower end", "upper end", "method"],
        [result.status, repr(float(result.lower)), repr(float(result.upper)), result.method],
    ]


def _entries(header: list[str], named: Any, pattern: str = "{}[{}]") -> list[list[str]]:
    """One row for each entry of each named number, vector or matrix."""
    rows, count = [header], 0
    for name, value in named:
        array = np.asarray(value, dtype=float)
        count += array.size
        for index, _ in zip(np.ndindex(array.shape), range(_ROWS + 1 - len(rows))):
            rows.append([pattern.format(name, ", ".join(map(str, index))) if index else name, number(array[index])])
    return rows + [[f"and {count - _ROWS:,} more", ""]] * (count > _ROWS)


def _distribution(result: Result, heading: str) -> Section:
    law = result.distribution
    assert law is not None
    heaviest = np.sort(np.argsort(-law.weights, kind="stable")[: _ROWS // 5])
    rows = [[number(law.weights[k]), *(number(values[k]) for values in law.points.values())] for k in heaviest]
    count = len(law.weights)
    words = f"It has {count:,} possible outcome{'s' * (count > 1)}."
    if len(heaviest) < count:
        words += f" The table shows the {len(heaviest)} likeliest, with {math.fsum(law.weights[heaviest]):.1%} in all."
    return Section(heading, [words], [["probability", *law.points], *rows], [result.plot(new_axes()).figure])
