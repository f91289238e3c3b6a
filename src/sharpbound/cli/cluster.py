"""A Dask cluster as an executor that ends with one line when the cluster is unfit, lost or silent."""

import logging
import sys
import threading
import warnings
import weakref
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

from sharpbound.errors import ModelError, shorten
from sharpbound.solving.executors import UnfitWorkers

_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 2  # a cluster that does not answer is left without a farewell
_PING_SECONDS = 1
_SILENCE = "distributed.comm.timeouts.tcp"  # Dask's own setting for how long a peer may not answer; 30 s by default


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """Raises `ModelError` if there is no cluster at the address, and `UnfitWorkers` if it cannot do the work."""
    client = _connect(address)
    executor = _Watched(client)
    try:
        if not executor.workers():
            print("The Dask cluster has no workers yet; waiting for one.", file=sys.stderr)
        threading.Thread(target=executor.watch, daemon=True).start()
        yield executor
    except Exception as error:
        if (cause := executor.lost or _cause(error)) is None:
            raise
        raise UnfitWorkers(cause) from None
    finally:
        executor.finished.set()
        with suppress(OSError, CancelledError):
            client.close(_CLOSE_SECONDS)


def _connect(address: str) -> Any:
    if not address.strip():
        raise ModelError("--scheduler needs an address, such as tcp://HOST:8786")
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # they log a lost scheduler with tracebacks
    warnings.filterwarnings("ignore", module="distributed")  # a table of every package whose version differs

    class Impatient(Client):
        def start(self, **options: Any) -> None:  # Dask's own timeout leaves out the handshake
            super().start(callback_timeout=_CONNECT_SECONDS + _CLOSE_SECONDS, **options)

        def __del__(self) -> None:
            """Dask would close the client here once more, and wait on a scheduler that does not answer."""

    try:
        return Impatient(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # whatever answers at the address decides which
        reason = shorten(str(error)) or f"no answer within {_CONNECT_SECONDS} seconds"
        raise ModelError(f"cannot use the Dask scheduler at {shorten(address)}: {reason}") from None


def _cause(error: Exception) -> str | None:
    """What went wrong with the cluster, or None if the error is not about the cluster."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    if isinstance(error, CancelledError | ClosedClientError | OSError):
        return "the Dask cluster timed out" if isinstance(error, TimeoutError) else "the Dask cluster was lost"
    if isinstance(error, KilledWorker):
        return "the same work killed several Dask workers; they may need more memory"
    return None


class _Watched(Executor):
    """The client's executor. Dask would wait for ever on a scheduler that is connected but does not answer."""

    def __init__(self, client: Any) -> None:
        import dask.config
        import dask.utils

        self.lost: str | None = None
        self.finished = threading.Event()
        self._client, self._executor = client, client.get_executor(pure=False)
        self._patience = dask.utils.parse_timedelta(dask.config.get(_SILENCE))
        self._futures: weakref.WeakSet[Future[Any]] = weakref.WeakSet()
        self._lock = threading.Lock()

    def submit(self, *args: Any, **options: Any) -> Future[Any]:
        with self._lock:
            if self.lost:
                raise CancelledError
            self._futures.add(future := self._executor.submit(*args, **options))
        return future

    def watch(self) -> None:
        """Cancel the work once the scheduler stops answering."""
        try:
            while not self.finished.wait(_PING_SECONDS):
                self.workers()
        except Exception as error:
            with self._lock:
                self.lost = _cause(error) or "the Dask cluster was lost"
            for future in list(self._futures):
                future.cancel()

    def workers(self) -> int:
        async def on_the_loop() -> int:  # there the client's methods can be awaited, and so be given a time limit
            return len(await self._client.nthreads())

        return self._client.sync(on_the_loop, callback_timeout=self._patience)
