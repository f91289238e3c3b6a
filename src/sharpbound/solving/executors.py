"""Running independent pieces of work here, or on any `concurrent.futures.Executor`."""

import functools
import itertools
import operator
import pickle
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any

from sharpbound.errors import shorten
from sharpbound.version import __version__

_IN_FLIGHT = 512  # pieces that an executor holds at once
_POLL_SECONDS = 0.5  # `wait` does not notice a future that is cancelled from outside, so it must return now and then


class UnfitWorkers(BrokenExecutor):
    """The executor's workers cannot do the work. The message says why, in one line."""


def run_all(
    function: Callable[[Any], Any], pieces: Iterable[Any], executor: Executor | None, collect: Callable[[Any], None]
) -> None:
    """Call `collect(function(piece))` for every piece, in any order. `collect` runs in the calling thread.

    After an error or an interrupt, the pieces that have not started are cancelled.
    """
    if executor is None:
        for piece in pieces:
            collect(function(piece))
        return
    waiting = iter(pieces)
    running: set[Future[Any]] = set()
    try:
        while True:
            for piece in itertools.islice(waiting, _IN_FLIGHT - len(running)):
                running.add(executor.submit(operator.call, _Sealed(function, piece)))
            if not running:
                return
            wait(running, _POLL_SECONDS, FIRST_COMPLETED)
            for future in [future for future in running if future.done()]:
                running.remove(future)
                collect(_result(future))
    finally:
        for future in running:
            future.cancel()


def _result(future: Future[Any]) -> Any:
    try:
        return future.result()
    except (ImportError, AttributeError) as error:
        if isinstance(error, AttributeError) and "module 'sharpbound" not in str(error):
            raise
        needs = f"the workers need sharpbound {__version__} and its dependencies"
        raise UnfitWorkers(f"{needs}: {shorten(str(error))}") from error


class _Sealed:
    """A call that reaches another process as bytes, which are unpickled only when it is run.

    Dask unpickles a task as it arrives. A worker that fails there tells nobody, and the work would wait for ever.
    """

    def __init__(self, function: Callable[[Any], Any], piece: Any) -> None:
        self._call = functools.partial(_in_release, __version__, function, piece)

    def __call__(self) -> Any:
        return self._call()

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (pickle.loads, pickle.dumps(_RunWhenUnpickled(self._call)))


class _RunWhenUnpickled:
    def __init__(self, call: Callable[[], Any]) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call, ()


def _in_release(release: str, function: Callable[[Any], Any], piece: Any) -> Any:
    """Another release could read a model in another way. Each piece checks, as workers may join at any time."""
    if release != __version__:
        raise UnfitWorkers(f"the workers need sharpbound {release}, but one has {__version__}")
    return function(piece)
