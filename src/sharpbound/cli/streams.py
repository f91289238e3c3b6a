"""Standard output and standard error that never interrupt a command.

A closed pipe or a full disk must not cost the files that are still to be written. So the first failure of a stream
is kept, and what follows is dropped. The command reports it when all else is done.
"""

import io
import os
import select
import sys
from typing import Any

_DESCRIPTORS = {"stdout": 1, "stderr": 2}


class Guard(io.RawIOBase):
    """A raw stream whose writes do not raise. `failure` is the error of the first one that failed."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.failure: OSError | None = None

    def write(self, data: Any) -> int:
        while self.failure is None:
            try:
                if (count := self._raw.write(data)) is not None:
                    return count
                select.select([], [self._raw], [])  # a full pipe that its maker set not to block
            except OSError as error:
                self.failure = error
        return len(data)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._raw.fileno()

    def isatty(self) -> bool:
        return self._raw.isatty()


def guard(name: str) -> Guard | None:
    """Put a guard under `sys.stdout` or `sys.stderr`, unless the caller has put something else in its place."""
    stream = getattr(sys, name)
    if stream is None:  # the descriptor is closed; hold its number, or the next file would get it
        os.dup2(os.open(os.devnull, os.O_RDONLY), _DESCRIPTORS[name])
        stream = io.TextIOWrapper(io.FileIO(_DESCRIPTORS[name], "w", closefd=False), "utf-8")
        setattr(sys, f"__{name}__", stream)
    elif stream is not getattr(sys, f"__{name}__"):
        return None
    stream.flush()
    raw = Guard(getattr(stream.buffer, "raw", stream.buffer))
    by_line = stream.line_buffering or stream.write_through
    guarded = io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, "backslashreplace", line_buffering=by_line)
    setattr(sys, name, guarded)
    return raw
