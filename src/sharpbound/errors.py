"""The errors that the library raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ModelError(ValueError):
    """Bad input. The message names the cause and the place."""


class LimitError(ModelError):
    """A model that is past one of the stated size limits."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any `ModelError` raised inside."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{place}: {error}") from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    import difflib

    by_case = {other.lower(): other for other in known}
    near = difflib.get_close_matches(name[:100].lower(), by_case, n=1, cutoff=0.55)
    return f" Did you mean {by_case[near[0]]!r}?" if near else ""


def shorten(text: str, width: int = 90) -> str:
    """The user's text on one line, cut to a length that fits a message."""
    line = " ".join(text.split())
    return line if len(line) <= width else line[: width - 3] + "..."


def printable(text: str) -> str:
    """The user's text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)
