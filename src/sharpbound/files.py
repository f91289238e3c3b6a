"""Reading text in the encodings that editors write, and writing files atomically."""

import codecs
import io
import os
import re
import stat
import sys
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sharpbound import limits
from sharpbound.errors import LimitError, ModelError

PathLike = str | os.PathLike[str]

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(\d+)(?:/task/\d+)?)/fd/(\d{1,9})")
_LINKS = 40  # symbolic links that Linux follows in one name
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(data: bytes) -> str:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, point to; else UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def read_text(path: PathLike, limit: int = limits.FILE_BYTES) -> str:
    """The text of a file of at most `limit` bytes, with Unix line ends."""
    try:
        with open(path, "rb") as file:
            data = bytearray()
            while len(data) <= limit and (more := file.read(2**20)):
                data += more
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limit:
        raise LimitError(f"{path} is larger than the limit of {limit >> 20} MB")
    encoding = unicode_encoding(bytes(data[: 2**20]))
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ModelError(f"{path}: line {line} is not {encoding} text. Save the file as UTF-8.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write the whole file, or leave what was there. A stream, such as /dev/stdout or a pipe, is added to."""
    data = content.encode() if isinstance(content, str) else content
    with _writing(path):
        if is_stream(path):
            _add_to_stream(path, data)
            return
        target = os.path.realpath(path)
        old = _replaceable(target)
        with _partial_file(os.path.dirname(target)) as file:
            if old is not None:
                _keep_access(file.name, old)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            file.close()
            os.replace(file.name, target)


def check_writable(path: PathLike) -> None:
    """Raise now the error that `write_atomically` would raise later, as far as it can be foreseen."""
    with _writing(path):
        if is_stream(path):
            os.stat(path)  # a descriptor that is not open now may be one of our own by then
        else:
            _replaceable(target := os.path.realpath(path))
            with _partial_file(os.path.dirname(target)):
                pass


def is_stream(path: PathLike) -> bool:
    """Whether the name stands for a pipe, a device or a file that some process has open. None can be replaced."""
    return _descriptor(path) is not None or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)))


def is_same_file(first: PathLike, second: PathLike) -> bool:
    """Whether two names lead to one file, or will once it is written."""
    if _is_one_node(first, second):
        return True
    (folder, name), (other_folder, other) = (os.path.split(os.path.realpath(path)) for path in (first, second))
    if _folded(name) != _folded(other) or not (folder == other_folder or _is_one_node(folder, other_folder)):
        return False
    return name == other or _folds_names(folder, name, other)


def _is_one_node(first: PathLike, second: PathLike) -> bool:
    try:
        return os.path.samefile(first, second) and os.stat(first).st_ino != 0  # some network drives number no file
    except OSError:
        return False


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def _folds_names(folder: str, name: str, other: str) -> bool:
    """Whether the folder takes two spellings for one name. Only a trial tells; if that fails, assume so."""
    try:
        with tempfile.TemporaryDirectory(prefix=".sharpbound-", dir=folder) as trial:
            Path(trial, name).touch()
            return os.path.exists(os.path.join(trial, other))
    except OSError:
        return True


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None


def _replaceable(target: str) -> os.stat_result | None:
    """The state of the file that is there, if any. Renaming would ignore that it is read-only."""
    try:
        old = os.stat(target)
    except FileNotFoundError:
        if not os.path.isdir(os.path.dirname(target)):
            raise OSError("its folder does not exist") from None
        return None
    if stat.S_ISDIR(old.st_mode):
        raise OSError("it is a folder")
    if not old.st_mode & _WRITE_BITS or not os.access(target, os.W_OK):
        raise OSError("it is read-only")
    return old


@contextmanager
def _partial_file(folder: str) -> Iterator[BinaryIO]:
    """A new file that is gone afterwards. Its name is short, so that it fits wherever the target's does."""
    name = os.path.join(folder, f".sharpbound-{os.urandom(6).hex()}.tmp")
    try:
        with open(name, "xb") as file:
            yield file
    finally:
        with suppress(OSError):
            os.unlink(name)


def _keep_access(name: str, old: os.stat_result) -> None:
    """Give a file the group, owner and mode of another, as far as the user and the file system may."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(name, owner, group)
    with suppress(OSError):
        os.chmod(name, stat.S_IMODE(old.st_mode))


def _descriptor(path: PathLike) -> tuple[int, int] | None:
    """The process and the file descriptor that a name such as /dev/stdout stands for."""
    name = os.fspath(path)
    for _ in range(_LINKS):
        folder = os.path.realpath(os.path.dirname(name))
        if found := _DESCRIPTOR.fullmatch(os.path.join(folder, os.path.basename(name))):
            return int(found[1] or os.getpid()), int(found[2])
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def _add_to_stream(path: PathLike, data: bytes) -> None:
    """A descriptor of our own is used as it is: opening its name again would lose its place in the file."""
    process, number = _descriptor(path) or (None, -1)
    printed = {1: sys.stdout, 2: sys.stderr}.get(number) if process == os.getpid() else None
    if isinstance(printed, io.TextIOWrapper):  # in order with what was printed
        printed.flush()
        printed.buffer.write(data)
        printed.flush()
    else:
        with open(number, "wb", closefd=False) if process == os.getpid() else open(path, "ab") as file:
            file.write(data)
