"""Programs written against a release keep working, and what it stored opens whole."""

import copy
import json

import fsspec
import pytest

import dgm
from dgm.runtime.folder import FORMAT_VERSION
from tests.release import interface, stored


def test_the_public_interface_is_kept_and_recorded():
    promised = json.loads(interface.RECORD.read_text())
    assert interface.breaks(promised, interface.current()) == []
    recorded = json.loads(interface.NEXT.read_text())
    assert recorded == interface.current(), "record the additions: python -m tests.release.interface"


def test_a_planted_break_is_seen():
    promised = interface.current()
    now = copy.deepcopy(promised)
    del now["dgm.load"], now["dgm significant"]["--alpha"]
    now["dgm.build_index"]["colour"] = "keyword, required"
    assert len(interface.breaks(promised, now)) == 3


def test_the_same_flag_means_the_same_everywhere():
    commands = {name: flags for name, flags in interface.current().items() if name.startswith("dgm ")}
    for flag in ("--out", "--scheduler", "--threads", "--json", "--quiet", "--no-report", "--overwrite"):
        assert len({flags[flag] for flags in commands.values()}) == 1


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def expected(request):
    return stored.unpack(stored.ARCHIVES / f"version-{request.param}.tar.gz")


def test_stored_results_open_whole(expected):
    for method, content in expected.items():
        result = dgm.load(f"{stored.ROOT}/{method}")
        assert stored.contents(result) == content, method
        assert result.plot().children


def test_stored_runs_resume(expected):
    for method, content in expected.items():
        fsspec.filesystem("memory").rm(f"{stored.ROOT}/{method}/summary.json")
        resumed = stored.run(method, out=f"{stored.ROOT}/{method}")
        assert [row["nodes"] for row in resumed] == [row["nodes"] for row in content["rows"]], method


def test_a_stored_frontier_is_searched_further(expected):
    before = dgm.load(f"{stored.ROOT}/checkpoint").summary
    resumed = stored.run("significant", out=f"{stored.ROOT}/checkpoint")
    assert resumed.summary["levels"] > before["levels"]
    assert sorted(row["nodes"] for row in resumed) == sorted(row["nodes"] for row in expected["significant"]["rows"])


def test_a_stored_index_is_searched(expected):
    assert [row["distance"] for row in stored.run("match")] == [row["distance"] for row in expected["match"]["rows"]]
