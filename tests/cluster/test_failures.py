"""Killed workers and drivers, Ctrl-C, and workers that do not fit."""

import signal

import pytest

import dgm
from dgm.runtime.store import runs_with_inputs
from tests.cluster.kills import commits, kill_trial, two_worker_processes
from tests.cluster.processes import BIN, Processes, wait_until
from tests.examples import EXAMPLES


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with two_worker_processes(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.mark.parametrize("seed", range(24))
def test_a_kill_at_a_random_moment_loses_nothing(cluster, local, tmp_path, seed):
    kill_trial(cluster, local, tmp_path, seed)


def test_the_next_run_frees_the_inputs_of_a_driver_that_was_killed(cluster, local, tmp_path):
    processes, client, _ = cluster
    words = [*local[1]["correlated"][0], "--method", "hybrid", "--permutations", 100_000]
    driver = processes.start("dgm", *words, "--out", tmp_path, "--scheduler", client.scheduler.address)
    wait_until(lambda: any("round-1" in path.name for path in commits(tmp_path)))
    driver.kill()
    driver.wait()
    assert any(client.run(runs_with_inputs).values())
    EXAMPLES["dense"](client=client)
    assert not any(client.run(runs_with_inputs).values())


@pytest.fixture
def heeding_interrupts():
    """A shell's background job ignores SIGINT, and the processes that it starts would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("heeding_interrupts")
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


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ("dgm.__version__ = '0.0.1'", "0.0.1"),
        ("dgm.core.version.build = lambda: 'other'", rf"{dgm.__version__} \(build other\)"),
        ("del dgm.core.version.build", rf"{dgm.__version__} \(build unknown\)"),
    ],
)
def test_a_worker_with_another_version_or_build_is_reported(cluster, change, found):
    _, client, _ = cluster
    client.wait_for_workers(2, timeout=90)
    worker = min(client.nthreads())
    client.run(exec, f"import dgm; dgm.own = dgm.__version__, dgm.core.version.build; {change}", workers=[worker])
    try:
        with pytest.raises(dgm.DgmError, match=f"{worker} has dgm {found}"):
            EXAMPLES["dense"](client=client)
    finally:
        client.run(exec, "import dgm; dgm.__version__, dgm.core.version.build = dgm.own", workers=[worker])


def test_a_folder_that_workers_do_not_see_is_reported(cluster):
    with pytest.raises(dgm.DgmError, match="does not see the driver's files"):
        EXAMPLES["significant"](client=cluster[1], out="memory://private")
    index = EXAMPLES["index"](out="memory://index", report=False)
    with pytest.raises(dgm.DgmError, match="cannot read memory://index"):
        dgm.match_subgraphs([("a", "b"), ("b", "c")], index, client=cluster[1])
