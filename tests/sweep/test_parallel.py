"""Processes, executors and a Dask cluster give the rows of one job."""

import contextlib
import csv
import functools
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import markovpu as mpu
from markovpu._sweep.workers import WorkerPool
from markovpu.cli import _batch, main

pytestmark = pytest.mark.filterwarnings("ignore:.* cases lack exact answers")

GRID = {"N": [300, 10, 20], "M": 1, "s": [-0.99, -2, 0.1]}


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


def test_two_jobs_give_the_rows_and_the_file_of_one(tmp_path):
    before = dict(os.environ)
    one, two = (mpu.sweep(**GRID, jobs=n, out=tmp_path / f"{n}.csv") for n in (1, 2))
    assert one == two
    assert (tmp_path / "1.csv").read_bytes() == (tmp_path / "2.csv").read_bytes()
    assert dict(os.environ) == before


@pytest.mark.parametrize(
    "make", [ThreadPoolExecutor, lambda size: ProcessPoolExecutor(size, get_context("spawn"))]
)
def test_any_executor_serves_and_is_left_open(make):
    with make(2) as executor:
        assert mpu.sweep(**GRID, executor=executor) == mpu.sweep(**GRID)
        assert executor.submit(abs, -1).result() == 1


def test_workers_have_one_blas_thread_and_a_dead_one_loses_one_call(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with WorkerPool(1) as pool:
        first = pool.submit(os.getpid).result()
        with pytest.raises(ChildProcessError, match="ended with status 7"):
            pool.submit(os._exit, 7).result()
        assert pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        assert pool.submit(os.getpid).result() not in (first, os.getpid())


def test_a_script_needs_no_main_guard_even_with_its_own_fitness(tmp_path):
    pytest.importorskip("cloudpickle")
    (tmp_path / "script.py").write_text(
        "import markovpu as mpu\n"
        "for row in mpu.sweep(N=[2, 3], M=1, fitness=lambda i: 2.0 + 0 * i, jobs=2):\n"
        "    print(row['fixation_probability_exact'])\n"
    )
    printed = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert list(map(float, printed.split())) == pytest.approx([2 / 3, 4 / 7], rel=1e-11)


def test_a_case_that_cannot_be_sent_fails_alone():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        fitnesses = [lambda i: 1.0 + 0 * i, np.ones_like]
        rows = mpu.sweep(N=4, M=1, fitness=fitnesses, executor=executor)
    assert [row["status"] for row in rows] == ["failed", "ok"]


def test_a_dask_client_serves_as_an_executor(cluster):
    with cluster.get_client() as client:
        assert mpu.sweep(**GRID, executor=client) == mpu.sweep(**GRID)


def test_the_scheduler_flag_runs_the_cases_on_the_cluster(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(mpu, "Chain", None)  # only the cluster's own process can solve now
    out = tmp_path / "out.csv"
    words = ["sweep", "-N", "4,5", "-M", "2", "--scheduler", cluster.scheduler_address]
    assert main([*words, "--out", str(out)]) == 0
    rows = csv.DictReader(out.read_text().splitlines())
    answers = [float(row["fixation_probability_exact"]) for row in rows]
    assert answers == pytest.approx([1 / 4, 1 / 5], rel=1e-11)


def test_a_scheduler_that_does_not_answer_gets_one_line(monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_batch, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        assert main(["sweep", "-N", "4", "-M", "2", "--scheduler", address]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"no Dask scheduler answers at {address}" in line


def test_workers_end_in_the_middle_of_a_call_when_their_parent_is_terminated():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        call = f"import socket; socket.create_connection({server.getsockname()}).recv(1)"
        program = f"from {WorkerPool.__module__} import *; WorkerPool(1).submit(exec, {call!r})"
        with subprocess.Popen([sys.executable, "-c", f"{program}.result()"]) as parent:
            worker, _ = server.accept()
            parent.terminate()
        with worker, contextlib.suppress(ConnectionResetError):
            worker.settimeout(30)
            assert worker.recv(1) == b""


@pytest.fixture
def idle_cluster():
    """Yield a cluster without workers, on which cases wait for ever."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **options) as cluster:
        yield cluster


def once_cases_wait(cluster, count, run, action):
    """Return the result of `run`, with the action taken when so many cases are on the cluster."""

    def act():
        while len(cluster.scheduler.tasks) < count:
            time.sleep(0.01)
        action()

    actor = threading.Thread(target=act, daemon=True)
    actor.start()
    result = run()
    actor.join()
    return result


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_restart_of_the_cluster_fails_the_waiting_cases_without_a_hang(idle_cluster, wrapped):
    with idle_cluster.get_client() as client:
        executor = client.get_executor() if wrapped else client
        run = functools.partial(mpu.sweep, N=[4, 5], M=1, executor=executor)
        rows = once_cases_wait(idle_cluster, 2, run, client.restart)
    assert ["the cluster was restarted" in message for message in rows["message"]] == [True] * 2


def test_a_lost_scheduler_gets_one_line(idle_cluster, capsys):
    words = ["sweep", "-N", "4,5", "-M", "2", "--scheduler", idle_cluster.scheduler_address]
    assert once_cases_wait(idle_cluster, 2, lambda: main(words), idle_cluster.close) == 2
    waiting, lost = capsys.readouterr().err.splitlines()
    assert "has no workers yet" in waiting
    assert lost.startswith("markovpu: error: the connection to the Dask scheduler is lost")
