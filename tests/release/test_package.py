"""The sdist, the wheel made from it, and an install from git, all used outside the checkout."""

import json
import os
import subprocess
import sys
import tarfile

import pytest

import dgm
from dgm.core.native import kernel_cache
from tests.conftest import ROOT, make_repository


def call(*words, stream="stdout", **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return getattr(done, stream)


def install(what, target):
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile"]
    call(sys.executable, "-m", "pip", "install", *offline, "--target", target, what)
    return {file.relative_to(target): file.read_bytes() for file in target.glob("dgm/**/*") if file.is_file()}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return folder


def test_the_demo_runs_from_the_wheel(built, tmp_path):
    site = tmp_path / "site"
    install(*built.glob("*.whl"), site)
    assert (site / "dgm/py.typed").exists()
    # A home that is no folder cannot be written, even by root.
    environment = {"PATH": os.environ["PATH"], "PYTHONPATH": site, "HOME": os.devnull, "TMPDIR": tmp_path}
    options = {"cwd": tmp_path, "env": environment}
    assert call(sys.executable, "-c", "import dgm; print(dgm.__file__)", **options).startswith(str(site))
    assert call(site / "bin/dgm", "--version", **options) == f"dgm {dgm.__version__}\n"
    (tmp_path / "edges.tsv").write_text("a\tb\n")
    dense = ["dense", "edges.tsv", "--no-report", "--overwrite"]
    refused = subprocess.run([site / "bin/dgm", "dense", "absent.tsv"], capture_output=True, text=True, **options)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "Compiling" in call(site / "bin/dgm", *dense, stream="stderr", **options)
    # Installations of the same source share their kernels, which spares the demo most of its compiling.
    checkout = {**environment, "PYTHONPATH": ROOT}
    assert "Compiling" not in call(sys.executable, "-m", "dgm", *dense, stream="stderr", cwd=tmp_path, env=checkout)
    environment["DGM_CACHE_DIR"] = kernel_cache._configured_root()
    outcomes = json.loads(call(site / "bin/dgm", "demo", "--json", **options))["methods"]
    assert [outcome["recovered"] for outcome in outcomes.values()] == [True] * 6
    for outcome in outcomes.values():
        assert f"{outcome['folder']}/report.html" in (tmp_path / "dgm-demo/index.html").read_text()
        assert (tmp_path / "dgm-demo" / outcome["folder"] / "report.html").exists()


def test_a_git_url_installs_the_same_files(built, tmp_path):
    with tarfile.open(*built.glob("*.tar.gz")) as sdist:
        sdist.extractall(tmp_path, filter="data")
    source = tmp_path / f"dgm-{dgm.__version__}"
    make_repository(source)
    assert install(f"git+{source.as_uri()}", tmp_path / "a") == install(*built.glob("*.whl"), tmp_path / "b")


def test_the_citation_names_this_version():
    assert f"\nversion: {dgm.__version__}\n" in (ROOT / "CITATION.cff").read_text()
