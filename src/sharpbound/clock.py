"""The time limit. Long loops call `check`, and long calls into a library go through `bounded`."""

import atexit
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

_T = TypeVar("_T")
_DEADLINE = ContextVar("deadline", default=math.inf)
_GRACE = 0.4  # seconds


class TimeUp(Exception):
    """The time limit has passed. Whoever holds the best answer so far catches this."""


@contextmanager
def limit(seconds: float) -> Iterator[None]:
    """Let the work inside take this long, and no longer than an enclosing limit allows."""
    token = _DEADLINE.set(min(_DEADLINE.get(), time.monotonic() + seconds))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def seconds_left() -> float:
    return _DEADLINE.get() - time.monotonic()


def check() -> None:
    if (deadline := _DEADLINE.get()) < math.inf and time.monotonic() > deadline:
        raise TimeUp


def bounded(work: Callable[[], _T]) -> _T:
    """The result of a call that cannot be interrupted. Past the limit, it is left to end in its own thread."""
    if _DEADLINE.get() == math.inf:
        return work()
    check()
    outcome: Future[_T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:  # raised again in the caller's thread
            outcome.set_exception(error)

    threading.Thread(target=copy_context().run, args=(run,), name=__name__, daemon=True).start()
    try:
        return outcome.result(min(max(seconds_left(), 0), threading.TIMEOUT_MAX))
    except TimeoutError:
        raise TimeUp from None


@atexit.register
def _let_calls_end() -> None:
    """SciPy's sparse LU, if it is cut off by the interpreter's exit, spoils the exit status."""
    end = time.monotonic() + _GRACE
    for thread in threading.enumerate():
        if thread.name == __name__:
            thread.join(max(end - time.monotonic(), 0))
