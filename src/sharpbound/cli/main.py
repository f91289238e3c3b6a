"""The `sharpbound` command."""

import importlib
import os
import sys
from typing import Annotated

import typer

from sharpbound.cli import streams
from sharpbound.errors import ModelError, printable
from sharpbound.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
# Each is a function in the module of its own name, which is imported only when it may be needed.
_COMMANDS = ("solve", "sweep", "verify", "export", "newsvendor", "bounds", "options", "portfolio")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sharpbound {__version__}")
        raise typer.Exit


@app.callback()
def _sharpbound(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Exact worst cases over every distribution that fits what you know.

    Exit status: 0 with a bound, 1 without one, 2 for bad input.
    """


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and its threads spin on a busy machine
    os.environ["MPLBACKEND"] = "agg"  # pictures go to files, and Matplotlib does not load with a backend that it lacks
    output = streams.guard("stdout")
    streams.guard("stderr")
    status = _run()
    sys.stdout.flush()
    failure = output.failure if output else None
    if isinstance(failure, BrokenPipeError):  # the reader has what it wants
        status = status or 1
    elif failure is not None:
        status = _failed(f"cannot write standard output: {failure.strerror}", 2)
    sys.exit(status)


def _run() -> int | str | None:
    """Run the command, and give its exit status."""
    try:
        for name in [name for name in sys.argv[1:2] if name in _COMMANDS] or _COMMANDS:
            app.command(name)(getattr(importlib.import_module(f"sharpbound.cli.{name}"), name))
        app(prog_name="sharpbound")
    except SystemExit as stop:
        return stop.code
    except ModelError as error:
        return _failed(str(error), 2)
    except MemoryError:
        return _failed("the machine ran out of memory", 1)
    except OSError as error:  # such as no room for a temporary file, or for another process
        return _failed(str(error), 1)
    except KeyboardInterrupt:
        return 130
    return 0


def _failed(message: str, status: int) -> int:
    print(f"error: {printable(message)}", file=sys.stderr)
    return status
