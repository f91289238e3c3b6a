"""Writing files: what is there is kept unless it is replaced whole."""

import os
import stat
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound import files
from sharpbound.files import check_writable, is_same_file, write_atomically

posix = pytest.mark.skipif(os.name != "posix", reason="needs Unix's files")


@pytest.mark.parametrize("write", [check_writable, lambda path: write_atomically(path, "new")])
def test_a_read_only_file_is_kept(write, tmp_path):
    (kept := tmp_path / "kept").write_text("old")
    kept.chmod(0o444)
    with pytest.raises(sb.ModelError, match="kept: it is read-only"):
        write(kept)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@posix
@given(st.sampled_from("aé語😀"), st.integers(0, 30), st.binary())
def test_the_longest_names_are_written(tmp_path_factory, letter, spare, content):
    folder = tmp_path_factory.mktemp("long")
    path = folder / (letter * ((os.pathconf(folder, "PC_NAME_MAX") - spare) // len(os.fsencode(letter))))
    check_writable(path)
    assert not list(folder.iterdir())
    write_atomically(path, content)
    assert {path: path.read_bytes() for path in folder.iterdir()} == {path: content}


@posix
@pytest.mark.parametrize("name", ["a" * 5000, "a\0b", "loop", "file/below", "missing/below", "."])
def test_a_name_that_cannot_be_written_is_an_error(name, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "file").touch()
    for write in (check_writable, lambda path: write_atomically(path, "new")):
        with pytest.raises(sb.ModelError, match="cannot write"):
            write(tmp_path / name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "loop"]


@posix
def test_a_link_the_mode_and_the_owner_stay(tmp_path):
    (real := tmp_path / "real").write_text("old")
    (link := tmp_path / "link").symlink_to("real")
    real.chmod(0o600)
    if os.getuid() == 0:
        os.chown(real, 1234, 5678)
    before = real.stat()
    write_atomically(link, "new")
    assert link.is_symlink() and real.read_text() == "new" and stat.S_IMODE(real.stat().st_mode) == 0o600
    assert (real.stat().st_uid, real.stat().st_gid) == (before.st_uid, before.st_gid)


@posix
@pytest.mark.parametrize("mode", ["wb", "ab"])
def test_an_open_file_is_added_to_in_order(mode, tmp_path):
    with open(log := tmp_path / "log", mode, buffering=0) as file:
        (link := tmp_path / "link").symlink_to(f"/dev/fd/{file.fileno()}")
        file.write(b"1")
        write_atomically(f"/dev/fd/{file.fileno()}", "2")
        write_atomically(link, "3")
        file.write(b"4")
    assert log.read_text() == "1234"


@posix
def test_a_named_pipe_stays_one(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=write_atomically, args=(pipe, "through"))
    writer.start()
    assert pipe.read_text() == "through" and pipe.is_fifo()
    writer.join()


def test_names_that_differ_in_case_are_one_file_where_the_file_system_says_so(tmp_path, monkeypatch):
    (tmp_path / "probe").touch()
    assert is_same_file(tmp_path / "a.png", tmp_path / "A.png") == (tmp_path / "PROBE").exists()

    def exists_in_any_case(path):
        return os.path.basename(path).lower() in map(str.lower, os.listdir(os.path.dirname(path)))

    monkeypatch.setattr(files.os.path, "exists", exists_in_any_case)
    assert is_same_file(tmp_path / "a.png", tmp_path / "A.png") and is_same_file(tmp_path / "probe", tmp_path / "Probe")
    assert not is_same_file(tmp_path / "a.png", tmp_path / "b.png")
    assert os.listdir(tmp_path) == ["probe"]
