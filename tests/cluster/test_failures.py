"""Killed workers and drivers, Ctrl-C, and workers that do not fit."""

import random
import signal
import time

import pytest
from distributed import Client

import dgm
from tests.cluster.processes import BIN, Processes, answer, wait_until
from tests.examples import EXAMPLES

METHODS = [
    "significant",
    "annotations",
    "significant",
    "correlated",
    "significant",
    "match",
    "cliques",
    "significant",
    "index",
    "significant",
]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("cluster")) as processes:
        scheduler = processes.scheduler()
        workers = [processes.worker(scheduler) for _ in range(2)]
        with Client(scheduler, set_as_default=False) as client:
            yield processes, client, workers


def commits(out):
    """Each committed step, with what changes if it is written again."""
    return {
        path: (path.stat().st_ino, path.stat().st_mtime_ns)
        for path in out.glob("work/run-*/*.json")
        if path.stem.partition("-")[0] not in ("result", "index", "scoring")
    }


@pytest.mark.parametrize("seed", range(30))
def test_a_kill_at_a_random_moment_loses_nothing(cluster, local, tmp_path, seed):
    (processes, client, workers), rng = cluster, random.Random(seed)
    victim, method = ["one worker", "all workers", "the driver"][seed % 3], METHODS[seed // 3]
    words, expected = local[1][method]
    command = [BIN / "dgm", *words, "--out", tmp_path, "--scheduler", client.scheduler.address, "--no-report"]
    client.wait_for_workers(2, timeout=90)
    driver = processes.start(*command)
    # The moment is tied to the run's own progress, so that it falls inside the run on a machine of any speed.
    steps = rng.randrange(len(commits(local[0] / "local" / method)))
    wait_until(
        lambda: ((tmp_path / "work/run.json").exists() and len(commits(tmp_path)) >= steps) or driver.poll() is not None
    )
    time.sleep(rng.random() * 0.03)
    before = commits(tmp_path)
    if victim == "the driver":
        driver.kill()
        driver.wait()
        before, driver = commits(tmp_path), processes.start(*command)
    for index in {"one worker": [rng.randrange(2)], "all workers": [0, 1]}.get(victim, []):
        workers[index].kill()
        workers[index] = processes.worker(client.scheduler.address)
    assert driver.wait(240) == 0, driver.log()
    assert answer(tmp_path) == expected
    assert before.items() <= commits(tmp_path).items()


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_says_how_to_resume_and_keeps_others_out(local, tmp_path, sent):
    out = tmp_path / "out"
    command = [BIN / "dgm", *local[1]["correlated"][0], "--method", "hybrid", "--permutations", 100_000, "--out", out]
    with Processes(tmp_path) as processes:
        driver = processes.start(*command)
        wait_until(lambda: list(out.glob("work/*/round-1-*.json")))
        assert "in use by another run" in processes.run(*command, "--overwrite", status=2)
        driver.send_signal(sent)
        assert driver.wait(30) == 1
        assert ("Run the same command again" in driver.log(), "Traceback" in driver.log()) == (True, False)
    assert not (out / "work/lease.json").exists()
    with pytest.raises(dgm.InputError, match="has not finished"):
        dgm.load(out)


def test_a_worker_with_another_version_is_reported(cluster):
    _, client, _ = cluster
    client.wait_for_workers(2, timeout=90)
    worker = min(client.nthreads())
    client.run(exec, "import dgm; dgm.__version__ = '0.0.1'", workers=[worker])
    try:
        with pytest.raises(dgm.DgmError, match=f"{worker} has dgm 0.0.1"):
            EXAMPLES["dense"](client=client)
    finally:
        client.run(exec, f"import dgm; dgm.__version__ = {dgm.__version__!r}", workers=[worker])


def test_a_folder_that_workers_do_not_see_is_reported(cluster):
    with pytest.raises(dgm.DgmError, match="does not see the driver's files"):
        EXAMPLES["significant"](client=cluster[1], out="memory://private")
    index = EXAMPLES["index"](out="memory://index", report=False)
    with pytest.raises(dgm.DgmError, match="cannot read memory://index"):
        dgm.match_subgraphs([("a", "b"), ("b", "c")], index, client=cluster[1])
