"""A Dask cluster that is unfit, lost or silent ends the command with one line. All of them run on this machine."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from helpers import ROOT, run

import sharpbound as sb

distributed = pytest.importorskip("distributed")

SWEEP = "sweep", ROOT / "examples" / "best_order.toml", "--method", "sos", "--over"
QUIET = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
SCHEDULER = """
import time, distributed
options = {options}
with distributed.LocalCluster(n_workers=0, host="127.0.0.1", processes=False, protocol="tcp://", **options) as started:
    print(started.scheduler_address, flush=True)
    time.sleep(300)
"""


@contextmanager
def one_worker(preload):
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "preload": [preload]}
    with distributed.LocalCluster(**options, **QUIET) as started:
        yield started


@pytest.mark.parametrize(
    ("preload", "words"),
    [
        ("import sys; sys.modules['sharpbound'] = None", "and its dependencies"),
        ("import sharpbound.version as v; v.__version__ = '0.0.1'", "but one has 0.0.1"),
        ("import sharpbound.solving.executors as e; vars(e).pop('_in_release', 0)", "and its dependencies"),
    ],
)
def test_an_unfit_worker(preload, words):
    with one_worker(preload) as started:
        done = run(*SWEEP, "cost=0.1,0.2", "--scheduler", started.scheduler_address)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert done.stderr.startswith(f"error: the workers need sharpbound {sb.__version__}") and words in done.stderr


def test_a_port_that_never_answers():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        done = run(*SWEEP, "cost=0.1,0.2", "--scheduler", address)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert done.stderr.startswith(f"error: cannot use the Dask scheduler at {address}: timed out")


@pytest.mark.skipif(os.name != "posix", reason="needs Unix's signals")
@pytest.mark.parametrize(("fate", "words"), [("SIGSTOP", "timed out"), ("SIGKILL", "was lost")])
def test_a_scheduler_that_stops_during_the_work(fate, words):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SCHEDULER.format(options=QUIET)], **pipes) as scheduler:
        address = scheduler.stdout.readline().strip()
        command = [sys.executable, "-m", "sharpbound", *SWEEP, "cost=0.1:0.9:50", "--scheduler", address]
        patience = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"}  # the least that Dask takes
        with subprocess.Popen(command, env=os.environ | patience, **pipes) as process:
            try:
                assert "no workers yet" in process.stderr.readline()
                time.sleep(1)
                scheduler.send_signal(getattr(signal, fate))
                assert process.wait(120) == 1
                assert process.stderr.read() == f"error: the Dask cluster {words}\n"
            finally:
                scheduler.kill()
                process.kill()
