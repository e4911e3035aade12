"""A file or job past a stated limit is refused by name, under a 2 GB cap on memory."""

import subprocess
import sys

import pytest

from benchmarks.readers import OVERSIZED, capped_command


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize("limit", OVERSIZED)
def test_a_file_past_a_limit_is_refused(limit, tmp_path):
    make, phrase = OVERSIZED[limit]
    (tmp_path / "input").write_bytes(make())
    done = subprocess.run(capped_command(tmp_path), capture_output=True, text=True)
    assert (done.returncode, phrase in done.stderr, "Traceback" in done.stderr) == (2, True, False), done.stderr
    assert not (tmp_path / "out").exists()
