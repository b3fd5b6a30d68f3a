import multiprocessing
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import pytest

from jrp_lib.errors import InputError, JRPError
from jrp_lib.runtime import parallel
from jrp_lib.runtime.parallel import run_all

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.mark.parametrize("workers", [None, 1, 2])
def test_every_result_carries_the_index_of_its_task(workers):
    assert dict(run_all(lambda x: x * x, [3, 1, 3, 2], workers=workers)) == {0: 9, 1: 1, 2: 9, 3: 4}
    assert list(run_all(abs, [], workers=workers)) == []


@pytest.mark.parametrize(("tasks", "workers", "here"), [(1, 2, True), (3, 1, True), (3, 2, False)])
def test_processes_start_only_when_they_can_help(tasks, workers, here):
    pids = {pid for _, pid in run_all(lambda _: os.getpid(), range(tasks), workers=workers)}
    assert (os.getpid() in pids) == here


@pytest.mark.parametrize("workers", [1, 2])
def test_a_tasks_error_keeps_its_type_and_field(workers):
    def refuse(task):
        raise InputError("no good", "mean")

    with pytest.raises(InputError, match="no good") as caught:
        list(run_all(refuse, range(3), workers=workers))
    assert caught.value.field == "mean"


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2", True])
def test_a_bad_number_of_workers_is_refused_at_once(workers):
    with pytest.raises(InputError, match="workers must be"):
        run_all(abs, [1], workers=workers)


def test_workers_and_a_scheduler_exclude_each_other():
    with pytest.raises(InputError, match="not both"):
        run_all(abs, [1], workers=2, scheduler="unused")


def test_the_progress_bar_counts_tasks_and_is_off_by_default(capsys):
    list(run_all(abs, range(3), workers=1))
    assert capsys.readouterr().err == ""
    list(run_all(abs, range(3), workers=1, progress=True))
    assert "3/3" in capsys.readouterr().err


def test_a_scheduler_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(JRPError, match="'dask' extra"):
        list(run_all(abs, [1], scheduler="unused"))


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=address):
            list(run_all(abs, [1], scheduler=address))


def test_a_dask_cluster_runs_the_tasks_in_its_own_processes_and_passes_errors_back():
    distributed = pytest.importorskip("distributed")

    def refuse(task):
        raise task

    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOCAL) as cluster:
        results = dict(run_all(lambda x: (x * x, os.getpid()), [3, 1, 3], scheduler=cluster.scheduler_address))
        for kind in InputError, OSError:
            with pytest.raises(kind, match="no good"):
                list(run_all(refuse, [kind("no good")], scheduler=cluster.scheduler_address))
    assert {index: square for index, (square, _) in results.items()} == {0: 9, 1: 1, 2: 9}
    assert os.getpid() not in {pid for _, pid in results.values()}


def test_a_killed_worker_is_an_expected_failure():
    with pytest.raises(JRPError, match="worker was killed"):
        list(run_all(os._exit, [1, 1], workers=2))


def test_a_killed_dask_worker_is_an_expected_failure():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(n_workers=1, scheduler_kwargs={"allowed_failures": 0}, **LOCAL)
    with cluster, pytest.raises(JRPError, match="worker was killed"):
        list(run_all(os._exit, [1], scheduler=cluster.scheduler_address))


@pytest.mark.parametrize("lost", [False, True], ids=["a worker comes", "the scheduler goes"])
def test_a_scheduler_without_workers_is_reported_and_awaited(monkeypatch, caplog, lost):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "PATIENCE_SECONDS", 0.05)
    threads = {"processes": False, "protocol": "tcp", **LOCAL}
    with ThreadPoolExecutor() as pool, distributed.LocalCluster(n_workers=0, **threads) as cluster:
        running = pool.submit(list, run_all(abs, [-1], scheduler=cluster.scheduler_address))
        deadline = time.monotonic() + 60
        while "no workers" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.05)
        if lost:
            cluster.close()
            with pytest.raises(JRPError, match="Lost the Dask scheduler"):
                running.result(60)
        else:
            cluster.scale(1)
            assert running.result(60) == [(0, 1)]
    assert caplog.text.count("no workers") == 1


@pytest.mark.skipif(os.name != "posix", reason="only there does a worker notice")
def test_workers_end_when_their_parent_is_killed():
    script = "import time; from jrp_lib.runtime.parallel import run_all\n"
    script += "for _ in run_all(time.sleep, [0, 90, 90], workers=2): print(flush=True)"
    parent = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert parent.stdout.readline() == b"\n"
    parent.kill()
    assert parent.communicate(timeout=60)[0] == b""  # the pipe closes only once every worker has gone


def test_this_process_can_be_one_of_the_workers():
    results = dict(run_all(lambda x: (x * x, os.getpid()), range(9), workers=2, join_in=True))
    assert [results[x][0] for x in range(9)] == [x * x for x in range(9)]
    pids = {pid for _, pid in results.values()}
    assert len(pids) == 2
    assert os.getpid() in pids


@pytest.mark.parametrize("failing", [0, 1], ids=["in the worker", "here"])
def test_an_error_on_either_side_ends_a_shared_run(failing):
    with pytest.raises(ZeroDivisionError):
        list(run_all(lambda x: 1 / (x - failing), range(2), workers=2, join_in=True))


def test_a_pool_that_breaks_between_two_jobs_loses_none_in_silence(monkeypatch):
    def broken(pool, job):
        raise BrokenExecutor

    monkeypatch.setattr("loky.ProcessPoolExecutor.submit", broken)
    with pytest.raises(JRPError, match="worker was killed"):
        list(run_all(abs, range(3), workers=2, join_in=True))


def test_a_worker_of_the_users_own_pool_runs_the_tasks_itself(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert {pid for _, pid in run_all(lambda _: os.getpid(), range(3), workers=2)} == {os.getpid()}
