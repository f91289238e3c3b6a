"""Problems from model files."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sharpbound.errors import located
from sharpbound.files import PathLike, read_text
from sharpbound.model.modelfile import TableReader, parse_model
from sharpbound.solving.problem import Problem


def load(path: PathLike) -> Problem:
    """Read a model file."""
    text = read_text(path)
    with located(str(path)):
        return Problem._of(parse_model(text, tables_beside(path)))


def loads(text: str) -> Problem:
    """Read the text of a model file."""
    return Problem._of(parse_model(text))


def tables_beside(path: PathLike) -> TableReader:
    """Reads the tables that a model file takes parameters from."""
    return functools.partial(_from_table, Path(path).parent)


def _from_table(folder: Path, entry: Mapping[str, Any]) -> Any:
    from sharpbound.data.parameters import table_parameter

    return table_parameter(folder, entry)
