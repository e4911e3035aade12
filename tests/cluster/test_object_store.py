"""A scheduler and two workers that share nothing but S3."""

import os
from pathlib import Path

import fsspec
import pytest

from tests.cluster.processes import BIN, Processes, answer, free_port, is_listening, wait_until
from tests.conftest import require_module

SECRET = "dummy-secret-0123456789"


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    require_module("moto")
    require_module("s3fs")
    port = free_port()
    settings = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_MAX_ATTEMPTS": "1",
        "NO_PROXY": "127.0.0.1",
    }
    with Processes(tmp_path_factory.mktemp("s3"), settings) as processes, pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        processes.start(BIN / "moto_server", "--host", "127.0.0.1", "--port", port)
        wait_until(lambda: is_listening(port))
        # An earlier module's client would still point to its own server.
        fsspec.get_filesystem_class("s3").clear_instance_cache()
        fsspec.filesystem("s3").mkdir("bucket")
        yield processes


def test_all_methods_give_their_local_answers(s3, local):
    (folder, runs), store, scheduler = local, fsspec.filesystem("s3"), s3.scheduler()
    logs = [s3.worker(scheduler).log for _ in range(2)]
    store.put(str(folder), "bucket/in", recursive=True)
    for name, (words, expected) in runs.items():
        remote = [
            str(word).replace(f"{folder}/local", "s3://bucket/out").replace(str(folder), "s3://bucket/in")
            if isinstance(word, Path)
            else word
            for word in words
        ]
        log = s3.run(BIN / "dgm", *remote, "--out", f"s3://bucket/out/{name}", "--scheduler", scheduler)
        assert answer(f"s3://bucket/out/{name}") == expected
        assert SECRET not in log + "".join(
            store.read_text(f"bucket/out/{name}/{file}") for file in ("summary.json", "report.html")
        )
        assert "large graph" not in log
    assert not any(SECRET in log() for log in logs)


def test_a_worker_without_access_is_reported_before_work_starts(s3, local):
    scheduler = s3.scheduler()
    s3.worker(scheduler, {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}"})
    log = s3.run(
        BIN / "dgm", *local[1]["significant"][0], "--out", "s3://bucket/denied", "--scheduler", scheduler, status=1
    )
    assert ("cannot use s3://bucket/denied" in log, "Traceback" in log, SECRET in log) == (True, False, False)
    assert not fsspec.filesystem("s3").glob("bucket/denied/work/*/level-*")
