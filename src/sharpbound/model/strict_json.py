"""Reading JSON that every reader would take in the same way: no repeated key, no NaN."""

import json
from typing import Any, NoReturn

from sharpbound import limits
from sharpbound.errors import LimitError, ModelError, located, shorten
from sharpbound.files import PathLike, read_text


def read_json(path: PathLike, limit: int = limits.FILE_BYTES) -> Any:
    text = read_text(path, limit)
    with located(str(path)):
        if not text.strip():
            raise ModelError("the file is empty")
        try:
            return json.loads(text, object_pairs_hook=_unique, parse_constant=_refuse)
        except json.JSONDecodeError as error:
            cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
            raise ModelError(f"not valid JSON: {error}{'; the file seems to be cut short' if cut else ''}") from None
        except ModelError:
            raise
        except (RecursionError, ValueError):
            raise LimitError("the file holds brackets nested too deeply, or a number that is too long") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ModelError(f"the key {shorten(key, 40)!r} appears twice")
        content[key] = value
    return content


def _refuse(word: str) -> NoReturn:
    raise ModelError(f"not valid JSON: {word} is not a number; null stands for a missing one")
