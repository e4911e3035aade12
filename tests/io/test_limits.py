"""A file or job past a stated limit is refused by name, under a 2 GB cap on memory."""

import subprocess
import sys
from unittest.mock import Mock

import pytest
from click.testing import CliRunner

import dgm
from benchmarks.readers import OVERSIZED, capped_command
from dgm.cli.main import cli


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize("limit", OVERSIZED)
def test_a_file_past_a_limit_is_refused(limit, tmp_path):
    make, phrase = OVERSIZED[limit]
    (tmp_path / "input").write_bytes(make())
    done = subprocess.run(capped_command(tmp_path), capture_output=True, text=True)
    assert (done.returncode, phrase in done.stderr, "Traceback" in done.stderr) == (2, True, False), done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize(("kilobytes", "status"), [(300_000, 2), (1_200_000, 0)])
def test_a_small_job_under_a_tight_cap_runs_or_is_refused_in_one_line(kilobytes, status, tmp_path):
    (tmp_path / "input").write_text("a b\nb c\n")
    done = subprocess.run(
        [*capped_command(tmp_path, kilobytes), "--quiet", "--threads=1"], capture_output=True, text=True
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (status, status // 2), done.stderr


@pytest.mark.parametrize(
    "error", [RuntimeError("can't start new thread"), OSError("LZ4 init failed: ERROR_allocation_failed")]
)
def test_a_library_s_own_word_for_memory_is_one_line(error, monkeypatch):
    monkeypatch.setattr(dgm, "densest_subgraphs", Mock(side_effect=error), raising=False)
    done = CliRunner().invoke(cli, ["dense", "input"], catch_exceptions=False)
    assert (done.exit_code, done.stderr.startswith("Error: out of memory")) == (1, True)
