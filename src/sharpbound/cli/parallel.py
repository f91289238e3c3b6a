"""`--jobs`, `--scheduler` and the display of progress, for the commands that can take long."""

import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from sharpbound.cli.cluster import cluster
from sharpbound.errors import ModelError, printable
from sharpbound.progress import Listener, Step
from sharpbound.solving.executors import UnfitWorkers

Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", metavar="N", help="Solve in N processes; 0 uses every core. Default: 1.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster at this address.")
]


@contextmanager
def executor_for(jobs: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """The executor that the options ask for, or None to solve in this process."""
    if jobs is not None and jobs < 0:
        raise ModelError(f"--jobs must be a number of processes, or 0 for every core, not {jobs}")
    if scheduler is not None and jobs not in (None, 1):
        raise ModelError("give --jobs or --scheduler, not both")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = 1 if jobs is None else min(jobs or cores, 4 * cores)
    if scheduler is None and count == 1:
        yield None
        return
    try:
        with _processes(count) if scheduler is None else cluster(scheduler) as executor:
            yield executor
    except (BrokenExecutor, CancelledError) as error:
        cause = str(error) if isinstance(error, UnfitWorkers) else "a worker process died; use fewer --jobs"
        print(f"error: {printable(cause)}", file=sys.stderr)
        raise typer.Exit(1) from None


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    class Pool(ProcessPoolExecutor):
        def submit(self, *args: Any, **options: Any) -> Any:
            with _interrupts_held():  # workers start here, and must not hear Ctrl-C while they import
                return super().submit(*args, **options)

    others = set(multiprocessing.active_children())
    pool = Pool(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    except BaseException:  # do not wait for the rows that are being solved
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT}) if hasattr(signal, "pthread_sigmask") else None
    try:
        yield
    finally:
        if before is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker() -> None:
    """Leave Ctrl-C to the command, and end with it however it ends."""
    import multiprocessing

    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def progress_bar(total: int, label: str) -> Iterator[Callable[[int], None]]:
    """A function to call with the number of rows just finished. It draws only if standard error is a terminal.

    NumPy now and then swallows the exception of a Ctrl-C, so the function also raises it again.
    """
    interrupted = threading.Event()

    def interrupt(*_: Any) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    def advance(count: int) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        draw(count)

    is_main = threading.current_thread() is threading.main_thread()
    if watching := is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        with _bar(total, label) as draw:
            yield advance
    finally:
        if watching:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def _bar(total: int, label: str) -> Iterator[Callable[[int], None]]:
    if not sys.stderr.isatty():
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(label), total=total)
        yield lambda count: bar.advance(task, count)


@contextmanager
def stage_line() -> Iterator[Listener | None]:
    """A listener that shows the stage and the bracket so far, or None if standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as line:
        task = line.add_task("Solving", total=None)
        yield lambda step: line.update(task, description=_described(step))


def _described(step: Step) -> str:
    is_known = math.isfinite(step.lower) or math.isfinite(step.upper)
    return f"[{step.lower:.7g}, {step.upper:.7g}] {step.stage}" if is_known else step.stage
