"""What long work says about itself. The library prints nothing: a command listens, and draws."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import NamedTuple, ParamSpec, TypeVar


class Step(NamedTuple):
    """The stage that the work is in, and the bracket so far in the user's units."""

    stage: str
    lower: float = -math.inf
    upper: float = math.inf


_P = ParamSpec("_P")
_T = TypeVar("_T")
Listener = Callable[[Step], None]
_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reported_to(listener: Listener | None) -> Iterator[None]:
    """Send the steps of the work inside to this listener. None silences a part whose brackets are not the answer's."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def report(stage: str, lower: float = -math.inf, upper: float = math.inf) -> None:
    if (listener := _LISTENER.get()) is not None:
        listener(Step(stage, lower, upper))


def silenced(work: Callable[_P, _T]) -> Callable[_P, _T]:
    def run(*args: _P.args, **keywords: _P.kwargs) -> _T:
        with reported_to(None):
            return work(*args, **keywords)

    return run


def without_brackets(prefix: str = "") -> AbstractContextManager[None]:
    """For work inside whose brackets are not those of the answer."""
    return translated(lambda step: Step(prefix + step.stage))


@contextmanager
def translated(change: Callable[[Step], Step]) -> Iterator[None]:
    """Pass the steps of the work inside through `change`, such as from scaled terms to the user's."""
    outer = _LISTENER.get()
    with reported_to(None if outer is None else lambda step: outer(change(step))):
        yield
