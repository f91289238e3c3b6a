"""Sweeps on threads, processes and a local Dask cluster; progress and Ctrl-C."""

import contextlib
import os
import re
import select
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ROOT, run

import sharpbound as sb
from sharpbound.cli.parallel import executor_for, progress_bar

MODEL = ROOT / "examples" / "best_order.toml"
COSTS = {"cost": np.concatenate([np.linspace(0.05, 0.9, 2600), [-1, np.nan, -2]])}  # two batches, and single rows


@pytest.fixture(scope="module")
def serial():
    return sb.load(MODEL).sweep(COSTS)


def assert_same(curve, serial):
    for name in ("value", "lower", "upper", "status"):
        np.testing.assert_array_equal(getattr(curve, name), getattr(serial, name))
    np.testing.assert_array_equal(curve.decisions["order"], serial.decisions["order"])
    assert all(curve[row].to_json() == serial[row].to_json() for row in (0, len(curve) // 2, -3, -2))


def test_threads(serial):
    seen = []
    with ThreadPoolExecutor(3) as executor:
        assert_same(sb.load(MODEL).sweep(COSTS, executor=executor, progress=seen.append), serial)
    assert sum(seen) == len(serial)


def test_processes(serial):
    with executor_for(2, None) as executor:
        assert_same(sb.load(MODEL).sweep(COSTS, executor=executor), serial)


def test_an_interrupt_cancels_what_has_not_started():
    futures = []

    class Recording(ThreadPoolExecutor):
        def submit(self, *args):
            futures.append(super().submit(*args))
            return futures[-1]

    def interrupt(count):
        raise KeyboardInterrupt

    with Recording(1) as executor, pytest.raises(KeyboardInterrupt):
        sb.load(MODEL).sweep({"cost": np.linspace(0.1, 0.9, 300)}, method="sos", executor=executor, progress=interrupt)
    assert any(future.cancelled() for future in futures)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as started:
        yield started


def test_dask_from_the_command(cluster):
    arguments = "sweep", MODEL, "--over", "cost=-0.1:0.9:21", "--json"
    remote, local = run(*arguments, "--scheduler", cluster.scheduler_address), run(*arguments)
    assert remote.stdout == local.stdout and remote.returncode == 1 and "Traceback" not in remote.stderr


def test_dask_loses_no_row_with_a_worker(cluster, serial):
    problem, costs = sb.load(MODEL), {"cost": np.linspace(0.1, 0.9, 24)}
    victims = [next(iter(cluster.workers.values())).pid]

    def kill_a_worker(count):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    with executor_for(None, cluster.scheduler_address) as executor:
        assert_same(problem.sweep(COSTS, executor=executor), serial)
        curve = problem.sweep(costs, method="sos", executor=executor, progress=kill_a_worker)
    assert not victims
    assert_same(curve, problem.sweep(costs, method="sos"))


@pytest.mark.parametrize(("jobs", "scheduler", "words"), [(2, "somewhere", "not both"), (None, " ", "address")])
def test_options_that_make_no_sense(jobs, scheduler, words):
    with pytest.raises(sb.ModelError, match=words), executor_for(jobs, scheduler):
        pass


def test_a_ctrl_c_that_was_swallowed_still_stops_the_work():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with progress_bar(2, "Solving") as progress:
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            with pytest.raises(KeyboardInterrupt):
                progress(1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_on_a_terminal_leaves_the_old_file(jobs, tmp_path):
    (target := tmp_path / "rows.csv").write_text("old")
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "sharpbound", "sweep", MODEL, "--over", "cost=0.1:0.9:90000", "--method", "sos"]
    command += ["--out", target, "--jobs", str(jobs)]
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": "1"}
    shown = b""
    with subprocess.Popen(command, stderr=terminal, start_new_session=True, env=environment) as process:
        os.close(terminal)
        try:
            while not re.search(rb"[1-9]/90000", shown) and select.select([screen], [], [], 120)[0]:
                shown += os.read(screen, 4096)
            os.killpg(process.pid, signal.SIGINT)
            while len(shown) < 10**5 and select.select([screen], [], [], 120)[0] and (more := read_or_end(screen)):
                shown += more
            assert process.wait(30) == 130
        finally:
            process.kill()
            os.close(screen)
    assert b"Solving" in shown and b"Traceback" not in shown and b"Warning" not in shown
    assert [path.name for path in tmp_path.iterdir()] == ["rows.csv"] and target.read_text() == "old"


def read_or_end(screen):
    try:
        return os.read(screen, 4096)
    except OSError:  # every process has closed the terminal
        return b""
