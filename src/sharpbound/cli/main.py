"""The `sharpbound` command."""

import importlib
import io
import os
import sys
from typing import Annotated

import typer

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
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        for name in [name for name in sys.argv[1:2] if name in _COMMANDS] or _COMMANDS:
            app.command(name)(getattr(importlib.import_module(f"sharpbound.cli.{name}"), name))
        app(prog_name="sharpbound")
    except ModelError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("error: the machine ran out of memory", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
