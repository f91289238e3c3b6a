"""Running independent pieces of work here, or on any `concurrent.futures.Executor`."""

import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

_IN_FLIGHT = 512  # pieces that an executor holds at once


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
                running.add(executor.submit(function, piece))
            if not running:
                return
            # `wait` does not notice a future that is cancelled from outside, so it must return now and then.
            finished = wait(running, 0.5, FIRST_COMPLETED).done or {future for future in running if future.done()}
            for future in finished:
                running.remove(future)
                collect(future.result())
    finally:
        for future in running:
            future.cancel()
