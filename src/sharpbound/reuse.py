"""Work that one row of a sweep leaves to the next.

A step names the objects that decide its result. It is skipped if the row before gave it the very same objects. The
trees, and the values of the parameters that are not swept, are the same objects in every row. So is the result of a
skipped step, which lets the steps that build on it be skipped too. Since equal objects do not count, a row gets
exactly what it would compute alone. A result is shared, and so must never be changed.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_T = TypeVar("_T")


class Memory:
    """What the steps of the last row gave. It serves one run of rows, in one thread."""

    def __init__(self) -> None:
        self._last: dict[Hashable, tuple[Any, Any]] = {}
        self._present: dict[Hashable, tuple[Any, Any]] = {}

    @contextmanager
    def row(self) -> Iterator[None]:
        self._last, self._present = self._present, {}
        token = _MEMORY.set(self)
        try:
            yield
        finally:
            _MEMORY.reset(token)

    def recall(self, work: Callable[[], Any], label: Hashable, inputs: tuple[Any, ...]) -> Any:
        key = (label, *map(id, inputs))  # an entry keeps its inputs alive, so no other object can have their ids
        self._present[key] = entry = self._present.get(key) or self._last.get(key) or (inputs, work())
        return entry[1]


_MEMORY: ContextVar[Memory | None] = ContextVar("memory", default=None)


def kept(work: Callable[[], _T], label: Hashable, inputs: Iterable[object]) -> _T:
    """The result of `work`, which only the value of `label` and the objects `inputs` may decide.

    Outside a sweep the work is simply done, and `inputs` is not read.
    """
    memory = _MEMORY.get()
    return work() if memory is None else memory.recall(work, label, tuple(inputs))
