"""The ways in which Dask's users give a cluster, and workers that are paused, absent or scaled."""

import asyncio
import json
import shutil
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import cloudpickle
import dask
import pytest
from distributed import Client, LocalCluster, Status, get_client, get_worker, worker_client

import dgm
from dgm.core.checks import require_memory
from dgm.core.version import build
from dgm.runtime import connection, watch, worker
from dgm.runtime.progress import Progress
from dgm.runtime.runner import open_executor
from tests.cluster.processes import wait_until
from tests.conftest import ROOT
from tests.examples import EXAMPLES

IN_THIS_PROCESS = {
    "processes": False,
    "threads_per_worker": 1,
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "host": "127.0.0.1",
    "protocol": "tcp://",
}
dense = partial(EXAMPLES["dense"], report=False)


@pytest.fixture
def small():
    """Its worker has no memory limit, so only the test pauses it."""
    with (
        LocalCluster(n_workers=1, memory_limit=0, **IN_THIS_PROCESS) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def quick_watch(monkeypatch):
    for name, seconds in (("LOOK", 0.02), ("NOTICE", 0.05), ("RECOVERY", 60)):
        monkeypatch.setattr(watch, f"{name}_SECONDS", seconds)


def set_status(client, status, number=0):
    own = client.cluster.workers[number]
    own.loop.add_callback(setattr, own, "status", status)
    wait_until(lambda: watch.reports(client)[own.address]["status"] == status.name)


@pytest.mark.parametrize("state", ["paused", "absent"])
@pytest.mark.parametrize("when", ["at the start", "later"])
def test_a_wait_for_workers_is_announced_and_outlasted(small, quick_watch, state, when):
    def change(is_away):
        if state == "paused":
            set_status(small, Status.paused if is_away else Status.running)
        else:
            small.cluster.scale(0 if is_away else 1)
            wait_until(lambda: bool(small.nthreads()) != is_away)

    def later():
        with open_executor(small, None, Progress()) as executor:
            change(True)
            return executor.run("", [partial(int, 7)]) == [7]

    if when == "at the start":
        change(True)
    message = {"paused": "paused 1 of 1 worker for lack of memory", "absent": "has no workers"}[state]
    with pytest.warns(dgm.DgmWarning, match=message) as said, ThreadPoolExecutor(1) as pool:
        running = pool.submit(later if when == "later" else lambda: list(dense(client=small)) == list(dense()))
        wait_until(lambda: any(message in str(each.message) for each in said) or running.done())
        change(False)
        assert running.result(60)


@pytest.mark.filterwarnings("ignore:Dask has paused")
def test_paused_workers_that_do_not_recover_are_an_error(small, quick_watch, monkeypatch):
    monkeypatch.setattr(watch, "RECOVERY_SECONDS", 0.1)
    set_status(small, Status.paused)
    with pytest.raises(dgm.DgmError, match=r"is paused, and has not recovered.*more memory.*to resume"):
        dense(client=small)


@pytest.mark.filterwarnings("ignore:Dask has paused")
def test_one_paused_worker_is_an_error_only_if_it_holds_a_task(small, quick_watch, monkeypatch):
    monkeypatch.setattr(watch, "RECOVERY_SECONDS", 0.05)
    small.cluster.scale(2)
    small.wait_for_workers(2)
    set_status(small, Status.paused)
    with open_executor(small, None, Progress()) as executor:
        assert executor.run("", [partial(time.sleep, 0.4)]) == [None]
    set_status(small, Status.running)
    first, busy = small.cluster.workers[0], threading.Event()
    monkeypatch.setattr(first, "busy", busy, raising=False)
    blocker = small.submit(lambda: get_worker().busy.wait(60), workers=[first.address])
    wait_until(lambda: first.state.executing)
    with (
        dask.annotate(workers=[first.address]),
        open_executor(small, None, Progress()) as executor,
        ThreadPoolExecutor(1) as pool,
    ):
        running = pool.submit(executor.run, "", [int])
        wait_until(lambda: first.state.ready)
        set_status(small, Status.paused)
        busy.set()
        with pytest.raises(dgm.DgmError, match=f"{first.address} is paused"):
            running.result(60)
    assert blocker.result()


def test_a_worker_that_sends_no_heartbeat_is_announced(small, quick_watch, monkeypatch):
    monkeypatch.setattr(watch, "SILENT_SECONDS", 0.1)
    own = small.cluster.workers[0]
    own.loop.add_callback(own.periodic_callbacks["heartbeat"].stop)
    with (
        pytest.warns(dgm.DgmWarning, match="No heartbeat from 1 worker"),
        open_executor(small, None, Progress()) as executor,
    ):
        executor.run("", [partial(time.sleep, 0.5)])


def test_a_worker_that_is_too_small_is_refused_before_work_starts(small, tmp_path):
    manager = small.cluster.workers[0].memory_manager
    manager.memory_limit = 200_000_000
    with pytest.raises(dgm.DgmError, match=r"Running dgm needs .* limit is 0.20 GB.*--memory-limit of at least"):
        dense(client=small, out=tmp_path)
    assert not list(tmp_path.glob("work/*/*.json"))


def test_a_task_checks_its_need_against_its_workers_limit(small):
    small.cluster.workers[0].memory_manager.memory_limit = 300_000_000
    with open_executor(small, None, Progress()) as executor, pytest.raises(dgm.InputError, match=r"here is 0\.3 GB"):
        executor.run("", [partial(require_memory, 400_000_000, "Gluing", "")])


def test_an_input_that_would_not_fit_is_refused(small, monkeypatch):
    monkeypatch.setattr("dgm.runtime.run._NOTABLE_BYTES", 0)
    monkeypatch.setattr("dgm.runtime.run._COPIES_WHILE_LOADING", 10**12)
    with pytest.raises(dgm.DgmError, match="Loading the input needs"):
        EXAMPLES["correlated"](client=small)


def test_adaptive_scaling_spares_workers_that_warm_up_and_retires_them_afterwards(small):
    cluster = small.cluster
    cluster.scale(2)
    small.wait_for_workers(2)
    workers = set(small.nthreads())

    def scale_soon():
        wait_until(lambda: all(each.long_running for each in cluster.scheduler.workers.values()), 5)
        cluster.adapt(minimum=0, maximum=2, interval="10ms", wait_count=2)

    with open_executor(small, None, Progress()) as executor, ThreadPoolExecutor(1) as pool:
        scaling = pool.submit(scale_soon)
        executor.warm_up(partial(time.sleep, 0.5))
        scaling.result()
        assert set(small.nthreads()) == workers
    wait_until(lambda: not small.nthreads())
    assert list(dense(client=cluster)) == list(dense())


def in_a_task(how):
    if how == "default":
        get_client()
        return len(dense())
    if how == "worker_client":
        with worker_client() as client:
            return len(dense(client=client))
    return len(dense(client=get_client()))


def test_dgm_can_be_called_in_the_tasks_that_fill_a_cluster(client):
    for how in ("default", "get_client", "worker_client"):
        futures = [client.submit(in_a_task, how, workers=[each], pure=False) for each in client.nthreads()]
        assert [future.result(120) for future in futures] == [len(dense())] * 2
    assert cloudpickle.loads(cloudpickle.dumps(dgm)) is dgm


def test_an_asynchronous_client_is_refused_on_its_loop_and_works_from_a_thread():
    async def main():
        async with (
            LocalCluster(n_workers=1, memory_limit=0, asynchronous=True, **IN_THIS_PROCESS) as cluster,
            Client(cluster, asynchronous=True) as client,
        ):
            for given in (client, cluster, None):
                with pytest.raises(dgm.InputError, match=r"asyncio\.to_thread"):
                    dense(client=given)
            return await asyncio.to_thread(dense, client=client)

    assert list(asyncio.run(main())) == list(dense())


def test_any_object_that_client_accepts_is_a_cluster(small):
    like_gateway = SimpleNamespace(scheduler_address=small.scheduler.address, status="running")
    assert list(dense(client=like_gateway)) == list(dense())
    for wrong in (8786, SimpleNamespace(scheduler_address=None)):
        with pytest.raises(dgm.InputError):
            dense(client=wrong)


def test_a_scheduler_file(small, command, write, tmp_path):
    words, file = ["dense", write("edges.tsv", "a\tb\nb\tc\n"), "--no-report"], tmp_path / "scheduler.json"
    (late := threading.Timer(0.1, file.write_text, [json.dumps({"address": small.scheduler.address})])).start()
    assert command(*words, "--scheduler-file", file).summary["complete"]
    late.join()
    assert any("dgm_dense" in name for name in small.cluster.scheduler.task_prefixes)
    command(*words, "--scheduler-file", file, "--scheduler", "tcp://127.0.0.1:1").refused("not both")
    command(*words, "--scheduler-file", words[1]).refused("holds no scheduler's address")
    command(*words, "--scheduler-file", tmp_path).refused("cannot be read")
    with dask.config.set({"distributed.comm.timeouts.connect": "50ms"}):
        command(*words, "--scheduler-file", tmp_path / "absent").refused("no such file")


def test_a_wait_for_the_scheduler_is_announced(monkeypatch):
    monkeypatch.setattr(connection, "NOTICE_SECONDS", 0.01)
    with socket.socket() as unheard, dask.config.set({"distributed.comm.timeouts.connect": "300ms"}):
        unheard.bind(("127.0.0.1", 0))
        with (
            pytest.warns(dgm.DgmWarning, match="Waiting .* for the Dask scheduler"),
            pytest.raises(dgm.DgmError, match="Cannot connect"),
        ):
            dense(client=f"tcp://127.0.0.1:{unheard.getsockname()[1]}")


def test_a_scheduler_in_the_environment_that_is_not_used_is_pointed_out(small, command, write, monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", address := small.scheduler.address)
    words = ["dense", write("edges.tsv", "a\tb\nb\tc\n"), "--no-report"]
    local = command(*words, "--threads", 1)
    assert (local.stderr.count("DASK_SCHEDULER_ADDRESS is set"), address in local.summary["warnings"][0]) == (1, True)
    assert command(*words, "--scheduler", address).summary["warnings"] == []


def test_the_dashboard_shows_run_stage_and_level(small, tmp_path):
    EXAMPLES["significant"](client=small, out=tmp_path / "drug-A", report=False)
    scheduler = small.cluster.scheduler
    prefixes = {f"testing_subgraphs_at_level_{level}.dgm_significant.drug_A" for level in (1, 2)}
    assert prefixes <= scheduler.task_prefixes.keys()
    spans = scheduler.extensions["spans"].spans_search_by_name
    (run,) = spans["dgm significant drug-A",]
    assert {"Testing subgraphs at level 2", "Warming up"} <= {child.name[-1] for child in run.children}


def test_a_changed_line_is_another_build(tmp_path):
    def build_of_copy():
        script = "from dgm.core import version; print(version.__file__, version.build())"
        file, found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()
        assert file.startswith(str(tmp_path))
        return found

    shutil.copytree(ROOT / "dgm", tmp_path / "dgm", ignore=shutil.ignore_patterns("__pycache__"))
    file = tmp_path / "dgm/association/genotypes/blocks.py"
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    assert build_of_copy() == build()
    file.write_bytes(file.read_bytes() + b"#")
    assert build_of_copy() != build()


def test_a_worker_that_joins_late_with_another_build_runs_no_task(client, monkeypatch):
    with open_executor(client, None, Progress()) as executor:
        monkeypatch.setattr(worker, "build", lambda: "other")
        with pytest.raises(dgm.DgmError, match=r"the driver has dgm .* \(build other\)"):
            executor.run("", [int])
