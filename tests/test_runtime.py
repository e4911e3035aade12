"""The run folder, its lease, the executor, and what all results share."""

import json
import os
import subprocess
import sys
import threading
import time
import uuid
from functools import partial

import networkx as nx
import pytest

import dgm
from dgm.core.tasks import check_stop
from dgm.io.storage import redact
from dgm.runtime import lease, store
from dgm.runtime.executor import _Threads
from dgm.runtime.progress import Progress
from dgm.runtime.runner import open_executor
from dgm.runtime.store import Store, load_once
from tests.examples import EXAMPLES


@pytest.mark.parametrize("method", EXAMPLES)
def test_results_reopen_and_say_nothing_unasked(method, tmp_path, capfd):
    result = EXAMPLES[method](out=f"memory://{tmp_path.name}", report=False)
    assert capfd.readouterr() == ("", "")
    loaded = dgm.load(f"memory://{tmp_path.name}")
    assert (type(loaded), loaded.summary, list(loaded)) == (type(result), result.summary, list(result))
    assert {
        "format_version",
        "method",
        "dgm_version",
        "parameters",
        "inputs",
        "complete",
        "seconds",
    } <= loaded.summary.keys()
    assert set(loaded.to_networkx(0)) == set(loaded.to_pandas().nodes[0])
    assert isinstance(loaded.to_networkx(-1), nx.Graph)
    assert loaded.plot().children
    with pytest.raises(IndexError):
        loaded.to_networkx(10**6)


def test_a_result_without_a_folder_cleans_up_after_itself():
    result = EXAMPLES["significant"]()
    root = result._root
    assert root.exists("summary.json")
    del result
    assert not root.exists("")


@pytest.mark.parametrize("method", ["significant", "correlated", "match", "index"])
def test_a_resumed_run_repeats_no_task(method, tmp_path, monkeypatch):
    titles = []
    original = _Threads.run_until
    monkeypatch.setattr(
        _Threads, "run_until", lambda self, title, *rest: titles.append(title) or original(self, title, *rest)
    )
    first = list(EXAMPLES[method](out=tmp_path, report=False))
    (tmp_path / "summary.json").unlink()
    assert titles
    titles.clear()
    assert list(EXAMPLES[method](out=tmp_path, report=False)) == first
    # The tasks that turn a search's parts into tables are no steps.
    writing = "Grouping", "Listing the nodes", "Checking the p-values", *(["Indexing"] if method == "match" else [])
    assert [title for title in titles if not title.startswith(writing)] == []


@pytest.mark.parametrize("pattern", ["frontier-*/*", "hits-*/*", "problem-*", "level-0001.json", "tally-*"])
@pytest.mark.parametrize("damage", ["flip", "cut"])
def test_damaged_work_is_an_error_and_never_an_answer(tmp_path, pattern, damage):
    EXAMPLES["significant"](out=tmp_path, budget=1, alpha=0.9, report=False)
    (path,) = tmp_path.glob(f"work/run-*/{pattern}")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content if damage == "flip" else content[:20])
    with pytest.raises(dgm.DgmError, match=r"is damaged.*run again with (--overwrite|overwrite=True)"):
        EXAMPLES["significant"](out=tmp_path, alpha=0.9) if "hits" not in pattern else list(dgm.load(tmp_path))
    assert len(EXAMPLES["significant"](out=tmp_path, overwrite=True, report=False))


def test_a_later_format_is_refused_by_name(tmp_path):
    EXAMPLES["dense"](out=tmp_path, report=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps({**summary, "format_version": 2}))
    with pytest.raises(dgm.InputError, match="format version 2"):
        dgm.load(tmp_path)


@pytest.fixture
def quick_leases(monkeypatch):
    """Each lease seems to come from another machine, so only its beat tells whether it lives."""
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 1.0)
    monkeypatch.setattr(lease, "_machine", lambda: str(time.monotonic_ns()))


def test_a_live_driver_elsewhere_blocks_and_a_silent_one_does_not(tmp_path, quick_leases, monkeypatch):
    first = lease.Lease(Store(str(tmp_path)), Progress())
    with pytest.raises(dgm.InputError, match="in use by another run"):
        EXAMPLES["dense"](out=tmp_path, overwrite=True)
    monkeypatch.setattr(first, "_write", lambda _root: None)
    assert len(EXAMPLES["dense"](out=tmp_path, overwrite=True, report=False))
    with pytest.raises(dgm.DgmError, match="taken over"):
        first.check()
    first.release()


def test_a_driver_that_was_replaced_commits_no_further_step(tmp_path, monkeypatch):
    commit = Store.commit
    steps = []

    def commit_and_lose_the_lease(self, step, record):
        commit(self, step, record)
        if "/work/run-" in self.url:
            steps.append(step)
            (tmp_path / lease._FILE).write_text('{"token": "another driver"}')

    monkeypatch.setattr(lease, "BEAT_SECONDS", 600)
    monkeypatch.setattr(Store, "commit", commit_and_lose_the_lease)
    with pytest.raises(dgm.DgmError, match="taken over"):
        EXAMPLES["significant"](out=tmp_path)
    assert steps == ["inputs"]


def test_tasks_run_on_two_threads_at_once_and_keep_their_order():
    meeting = threading.Barrier(2, timeout=30)
    with open_executor(None, 2, Progress()) as executor:
        assert executor.run(
            "", [partial(lambda number: (meeting.wait(), number)[1], number) for number in range(6)]
        ) == list(range(6))


def endless():
    while True:
        check_stop()
        time.sleep(0.01)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_an_answer_stops_the_other_tasks(client, on_cluster):
    with open_executor(*((client, None) if on_cluster else (None, 2)), Progress()) as executor:
        assert executor.run_until("", [partial(int, 7), endless], lambda _index, _result: True) == [7, None]
        assert executor.run("", [partial(int, number) for number in range(8)]) == list(range(8))
    assert client.status == "running"


def a_token(_store, _name):
    return uuid.uuid4().hex


def names_held():
    return sorted(key[2] for key in store._loaded if key[1] is a_token)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_run_frees_its_inputs_and_not_those_of_another(client, on_cluster):
    where = (client, None) if on_cluster else (None, 1)

    def held():
        return next(iter(client.run(names_held).values())) if on_cluster else names_held()

    with open_executor(*where, Progress()) as first:
        first.warm_up(shared := partial(load_once, a_token, Store("/"), "shared"))
        tokens = set(client.run(shared).values()) if on_cluster else {shared()}
        with open_executor(*where, Progress()) as second:
            second.warm_up(shared)
            second.warm_up(own := partial(load_once, a_token, Store("/"), "own"))
            assert held() == ["own", "shared"]
        second.warm_up(own)  # As a task does that outlives its run.
        assert held() == ["shared"]
        assert set(first.run("", [shared] * 4)) <= tokens
    assert held() == []


def test_a_worker_without_room_is_named_before_work_starts(client):
    with open_executor(client, None, Progress()) as executor:
        executor.require_memory("a search", 1000, 1000)
        with pytest.raises(dgm.DgmError, match=r"A search needs 9,00\d.* tcp://.*limit is .* at least 12,3"):
            executor.require_memory("a search", 4 * 10**12, 5 * 10**12)
    with open_executor(None, 2, Progress()) as executor, pytest.raises(dgm.DgmError, match=r"14,000\.0 GB.*--threads"):
        executor.require_memory("a search", 4 * 10**12, 5 * 10**12)


def test_credentials_stay_out_of_messages():
    assert (
        redact("at s3://key:se/cret@bucket/run and https://host/file.tsv?token=abc.")
        == "at s3://bucket/run and https://host/file.tsv"
    )
    assert "hunter2" not in repr(Store("sftp://me:hunter2@host/run") / "work")
    result = EXAMPLES["dense"](out="memory://me:hunter2@redacted")
    assert b"hunter2" not in result._root.get("summary.json") + result._root.get("report.html")


def test_a_result_never_reads_the_run_that_replaced_it(tmp_path):
    EXAMPLES["significant"](out=tmp_path, report=False)
    earlier = dgm.load(tmp_path)
    EXAMPLES["significant"](out=tmp_path, report=False)
    assert len(dgm.load(tmp_path).loci()) == earlier.summary["n_loci"]
    EXAMPLES["significant"](list("uvwxyz"), out=tmp_path, report=False, overwrite=True)
    for read in (lambda: list(earlier), earlier.loci, earlier.to_networkx):
        with pytest.raises(dgm.DgmError, match="has been replaced"):
            read()


def test_a_url_that_would_match_other_folders_is_refused():
    with pytest.raises(dgm.InputError, match="stand for other files"):
        EXAMPLES["dense"](out="memory://run[1]")


def test_overwriting_spares_inputs_and_the_users_files(tmp_path):
    EXAMPLES["significant"](out=tmp_path, populations=1, report=False)
    with pytest.raises(dgm.InputError, match="is an input"):
        EXAMPLES["significant"](out=tmp_path, strata=tmp_path / "populations.tsv", overwrite=True)
    assert dgm.load(tmp_path).summary["parameters"]["populations"] == 1
    (tmp_path / "loci").mkdir()
    (tmp_path / "loci/blast.txt").write_text("mine")
    EXAMPLES["significant"](out=tmp_path, overwrite=True, report=False)
    (tmp_path / "populations.tsv").write_text("mine")
    EXAMPLES["significant"](out=tmp_path, overwrite=True, report=False)
    assert (tmp_path / "loci/blast.txt").read_text() == (tmp_path / "populations.tsv").read_text() == "mine"


def test_a_foreign_file_in_the_place_of_the_claim_is_kept(tmp_path, write):
    foreign = write("work/run.json", '{"mine": 1}')
    with pytest.raises(dgm.InputError, match="not written by dgm"):
        EXAMPLES["dense"](out=tmp_path, overwrite=True)
    assert foreign.read_text() == '{"mine": 1}'


def test_a_report_outlives_a_repeat_without_one_only_while_it_is_current(tmp_path):
    EXAMPLES["significant"](out=tmp_path)
    assert "report.html" in EXAMPLES["significant"](out=tmp_path, report=False).summary["files"]
    assert (tmp_path / "report.html").exists()
    assert len(EXAMPLES["significant"](out=tmp_path, report=False, top=1).to_pandas()) == 1
    assert not (tmp_path / "report.html").exists()


_BLAS_IN_THREADS = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from dgm.core.tasks import one_blas_thread

def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

def limited():
    with one_blas_thread():
        return threads()

import scipy.linalg
before, seen = threads(), [limited()]
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
    seen += [pool.submit(limited).result() for pool in (first, second, first)]
    assert (seen, threads()) == ([{1}] * 4, before), (seen, threads())
"""


def test_each_thread_can_limit_blas_after_another_has():
    """In a process of its own, since the tests start with one BLAS thread."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", _BLAS_IN_THREADS], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
