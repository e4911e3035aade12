"""Real Dask, S3 and dgm processes on loopback, each started and ended by the test."""

import json
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from click.testing import CliRunner

import dgm
from dgm.cli.examples import EXAMPLES
from dgm.cli.main import cli
from tests.significant.paper_simulation import paper_simulation

BIN = Path(sys.executable).parent


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


def _call_command(words, folder, environment):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    log = os.open("log", os.O_WRONLY | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(log, stream)
    module = {"dgm": "dgm.cli.main", "worker": "distributed.cli.dask_worker"}[words[0]]
    import_module(module).main(words[1:])


class Forked:
    """`dgm ...` or `dask worker ...`, from a process that has done their imports. It answers as Popen does."""

    def __init__(self, words, folder, environment):
        context = multiprocessing.get_context("forkserver")
        modules = [f"dgm.{name}" for name in {*dgm._LAZY.values(), "cli.main", "runtime.cluster"}]
        context.set_forkserver_preload([*modules, "distributed.cli.dask_worker", "pandas", "scipy.linalg", "s3fs"])
        self._process = context.Process(target=_call_command, args=(words, folder, environment))
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds=None):
        self._process.join(seconds)
        return self.poll()


class Processes:
    """Each process gets a working and temporary folder of its own, and a log."""

    def __init__(self, folder, environment=None):
        self.folder, self.environment, self.started = folder, environment or {}, []

    def __enter__(self):
        return self

    def __exit__(self, *_exception):
        for process in self.started[::-1]:
            with suppress(ProcessLookupError):
                # Each leads a session of its own, so this reaches its children and nothing else.
                os.killpg(process.pid, 9) if process.poll() is None else None
            process.kill()
            process.wait()

    def start(self, *words, environment=None):
        """A program by its path, or a forked "dgm" or "worker"."""
        own = self.folder / f"process{len(self.started)}"
        own.mkdir(parents=True)
        settings = {**os.environ, "TMPDIR": str(own), **self.environment, **(environment or {})}
        with (own / "log").open("w") as log:
            if (words := list(map(str, words)))[0] in ("dgm", "worker"):
                process = Forked(words, own, settings)
            else:
                process = subprocess.Popen(words, cwd=own, env=settings, stdout=log, stderr=log, start_new_session=True)
        process.log = (own / "log").read_text
        self.started.append(process)
        return process

    def run(self, *words, status=0, environment=None):
        process = self.start(*words, environment=environment)
        assert process.wait(240) == status, process.log()
        return process.log()

    def scheduler(self):
        port = free_port()
        self.start(
            BIN / "dask",
            "scheduler",
            "--host",
            "127.0.0.1",
            "--port",
            port,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        )
        wait_until(lambda: is_listening(port))
        return f"tcp://127.0.0.1:{port}"

    def worker(self, scheduler, environment=None):
        options = [
            "--host",
            "127.0.0.1",
            "--nthreads",
            1,
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        return self.start("worker", scheduler, *options, environment=environment)


def demo_commands(folder):
    """The demo's commands on its inputs in `folder`, with a longer search for the main job. Results go beside them."""
    commands = {}
    for name, prepare in EXAMPLES.items():
        (folder / name).mkdir(parents=True)
        for command, words in prepare(folder / name, 0).commands.items():
            commands[command] = [
                command,
                *(folder / "local" / word if word == Path("index") else word for word in words),
            ]
    commands["pangenome"] = ["pangenome", commands["gwas"][1]]
    commands["gwas"] += ["--max-nodes", "3"]
    edges, presence, phenotype = paper_simulation(200, 6000).write(folder / "significant")
    commands["significant"] = ["significant", edges, "--presence", presence, "--phenotype", phenotype, "--top", "200"]
    return commands


def local_runs(folder):
    """For each command, its words and its answer on threads."""
    runs = {}
    for name, words in demo_commands(folder).items():
        out = folder / "local" / name
        assert CliRunner().invoke(cli, [*map(str, words), "--out", str(out), "--no-report"]).exit_code == 0
        runs[name] = words, answer(out)
    return runs


def answer(folder, **options):
    """All of a result that must not depend on where or how it ran."""
    result = dgm.load(folder, **options)
    summary = {
        key: value for key, value in result.summary.items() if key not in ("seconds", "inputs", "warnings", "files")
    }
    # A pangenome's manifest has the checksum of each of its files.
    manifests = [result._root.get(f"{inner}pangenome.json") for inner in ("", "pangenome/")]
    return json.dumps(summary, sort_keys=True), result.to_pandas().to_csv(), manifests
