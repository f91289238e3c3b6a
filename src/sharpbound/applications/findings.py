"""What every answer from a table shares."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sharpbound.data.confidence import sampling_statement
from sharpbound.errors import located
from sharpbound.model.expression import Node
from sharpbound.model.parser import Parser
from sharpbound.model.result import FORMAT, plain
from sharpbound.model.symbols import RandomVariable


@dataclass(frozen=True, eq=False)
class Findings:
    """`notes` says what was assumed or left out. `confidence` is None if sampling error was not allowed for."""

    confidence: float | None
    _seed: int
    notes: list[str]

    @property
    def sampling_error(self) -> str:
        """A sentence that says whether sampling error was allowed for, and how."""
        return sampling_statement(self.confidence, self._seed)

    def to_dict(self) -> dict[str, Any]:
        """The plain data that the command prints with `--json`."""
        about = {"confidence": self.confidence, "sampling_error": self.sampling_error, "notes": self.notes}
        return plain({"format": FORMAT, **self._content(), **about})

    def _content(self) -> dict[str, Any]:
        raise NotImplementedError


def expression_of(variable: RandomVariable, text: Any, role: str, aliases: Iterable[str]) -> Node:
    """The user's expression in one variable: text in the model language, or a function of the variable."""
    with located(role):
        if callable(text):
            return text(variable)
        return Parser(dict.fromkeys([variable.name, *aliases], variable)).read(str(text))
