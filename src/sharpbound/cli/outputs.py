"""Checking the files that a command is to write, before it does any work."""

import os
from collections.abc import Mapping
from pathlib import Path

from sharpbound.errors import ModelError


def check_outputs(source: Path, outputs: Mapping[str, Path | None]) -> None:
    """Refuse an output that has no folder to go in, or that would replace the input or another output."""
    taken = {os.path.realpath(source): "the input"}
    for flag, path in outputs.items():
        if path is None:
            continue
        real = os.path.realpath(path)
        if os.path.isdir(real):
            raise ModelError(f"{flag}: cannot write {path}: it is a folder")
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device loses nothing
            continue
        if not os.path.isdir(os.path.dirname(real)):
            raise ModelError(f"{flag}: cannot write {path}: its folder does not exist")
        if real in taken:
            raise ModelError(f"{flag}: {path} would replace {taken[real]}; choose another name")
        taken[real] = f"the file of {flag}"
