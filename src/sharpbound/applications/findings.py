"""What every answer from a table shares."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from sharpbound.data.confidence import sampling_statement
from sharpbound.errors import ModelError, located
from sharpbound.model.expression import Node
from sharpbound.model.parser import Parser
from sharpbound.model.result import FORMAT, plain
from sharpbound.model.symbols import RandomVariable


@dataclass(frozen=True, eq=False)
class Findings:
    """`reading` says how the table was read, and `notes` what was assumed or left out.

    `confidence` and `confidence_method` are None if sampling error was not allowed for.
    """

    confidence: float | None
    _seed: int
    notes: list[str]
    reading: list[str] = field(kw_only=True)
    confidence_method: Any = field(kw_only=True)

    @property
    def sampling_error(self) -> str:
        """A sentence that says whether sampling error was allowed for, and how."""
        return sampling_statement(self.confidence, self._seed, self.confidence_method)

    def to_dict(self) -> dict[str, Any]:
        """The plain data that the command prints with `--json`."""
        about = {key: getattr(self, key) for key in ("confidence", "confidence_method", "sampling_error", "notes")}
        return plain({"format": FORMAT, "reading": self.reading, **self._content(), **about})

    def _content(self) -> dict[str, Any]:
        raise NotImplementedError


def expression_of(variable: RandomVariable, text: Any, role: str, aliases: Iterable[str]) -> Node:
    """The user's expression in one variable: text in the model language, or a function of the variable."""
    with located(role):
        if callable(text):
            return text(variable)
        return Parser(dict.fromkeys([variable.name, *aliases], variable)).read(str(text))


def check_share(what: str, value: Any, example: float) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < 1):
        raise ModelError(f"{what} must be between 0 and 1, such as {example}, not {value!r}")
