"""A table that can be read in more than one way, and the options that settle it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from sharpbound.errors import ModelError, shorten

FILE_OPTIONS = ("sheet", "header_row", "delimiter", "decimal", "encoding", "dates")  # those of `read_table`


class Reading(NamedTuple):
    """One way to read a table: what it means, and the arguments that choose it."""

    meaning: str
    options: Mapping[str, Any]

    def flags(self) -> list[str]:
        """The options as the command takes them."""
        words = []
        for name, value in self.options.items():
            flag = "--column" if name == "columns" else f"--{name.replace('_', '-')}"
            if isinstance(value, bool):
                words.append(flag if value else f"--no-{flag[2:]}")
                continue
            for each in value if isinstance(value, list) else [value]:
                words += [flag, str(each)]
        return words

    def arguments(self) -> str:
        """The options as Python takes them."""
        own = [f"{name}={value!r}" for name, value in self.options.items() if name not in FILE_OPTIONS]
        of_file = [f"{name}={value!r}" for name, value in self.options.items() if name in FILE_OPTIONS]
        return ", ".join([f"read_table(path, {', '.join(of_file)})"] * bool(of_file) + own)


class Unsettled(ModelError):
    """`reason` names the candidates. `readings` has the likeliest first; the command prints each as a whole line."""

    def __init__(self, reason: str, readings: Sequence[Reading] = ()) -> None:
        super().__init__("\n".join([reason, *(f"  {way.meaning}: {way.arguments()}" for way in readings)]))
        self.reason, self.readings = reason, list(readings)


def together(questions: Sequence[Unsettled]) -> Unsettled:
    """One question whose every reading settles them all: each takes the likeliest answer to the others."""
    likeliest = [question.readings[0] for question in questions]
    options = {name: value for way in likeliest for name, value in way.options.items()}
    readings = [Reading("; ".join(way.meaning for way in likeliest), options)]
    for question in questions:
        rest = {k: v for other in questions if other is not question for k, v in other.readings[0].options.items()}
        readings += [Reading(way.meaning, {**rest, **way.options}) for way in question.readings[1:]]
    return Unsettled(" ".join(question.reason for question in questions), readings)


@contextmanager
def placed(place: str) -> Iterator[None]:
    """Put `place` in front of any `ModelError` raised inside, and keep the readings of a question."""
    try:
        yield
    except Unsettled as question:
        raise Unsettled(f"{place}: {question.reason}", question.readings) from None
    except ModelError as error:
        raise type(error)(f"{place}: {error}") from None


def check_choice(name: str, value: Any, allowed: Sequence[str]) -> None:
    if value is not None and not (isinstance(value, str) and value in allowed):
        words = ", ".join(f"`{word}`" for word in allowed[:-1])
        raise ModelError(f"{name} must be {words} or `{allowed[-1]}`, not {shorten(repr(value), 30)}")
