"""The recipes of deploy/ with real components: three hosts under TLS, SLURM, and real mounts."""

import os
import re
import shlex
import socket
import subprocess
import sys
import uuid
from contextlib import ExitStack, contextmanager

import pytest

from tests.cluster.processes import BIN, Processes, answer, wait_until
from tests.conftest import ROOT, missing, require_module, require_tool

pytestmark = pytest.mark.root


@pytest.fixture(autouse=True)
def as_root():
    if os.geteuid():
        missing("needs root")


def ip(*words):
    subprocess.run([require_tool("ip"), *words], check=True)


@contextmanager
def namespace():
    """A host with nothing but loopback. Yields its name, and the words that run a command on it."""
    name = f"dgm-{uuid.uuid4().hex[:8]}"
    ip("netns", "add", name)
    try:
        ip("-n", name, "link", "set", "lo", "up")
        yield name, [require_tool("ip"), "netns", "exec", name]
    finally:
        ip("netns", "delete", name)


def test_three_hosts_under_mutual_tls(local, tmp_path):
    vm, (words, expected) = ROOT / "deploy/vm", local[1]["significant"]
    require_tool("openssl")
    subprocess.run([vm / "make-certificates.sh", tmp_path / "tls"], check=True)
    subprocess.run([vm / "make-certificates.sh", tmp_path / "other"], check=True)
    settings = dict(
        re.findall(r"^(\w+)=(.*)$", (vm / "tls.env").read_text().replace("/etc/dgm", str(tmp_path)), re.MULTILINE)
    )

    def service(role):
        line = re.search("^ExecStart=(.*)$", (vm / f"dgm-{role}.service").read_text(), re.MULTILINE)[1]
        return shlex.split(line.replace("/opt/dgm/bin", str(BIN)).replace("${DGM_SCHEDULER}", "192.0.2.1"))

    with ExitStack() as stack:
        (hub, on_hub), *spokes = (stack.enter_context(namespace()) for _ in range(3))
        processes = stack.enter_context(Processes(tmp_path))
        ip("-n", hub, "link", "add", "bridge", "up", "type", "bridge")
        ip("-n", hub, "address", "add", "192.0.2.1/24", "dev", "bridge")
        for number, (name, _) in enumerate(spokes, 2):
            ip(*f"-n {hub} link add port{number} up master bridge type veth peer name eth0 netns {name}".split())
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "eth0")
            ip("-n", name, "link", "set", "eth0", "up")
        scheduler = processes.start(*on_hub, *service("scheduler"), environment=settings)
        for _, on_host in spokes:
            processes.start(*on_host, *service("worker"), environment=settings)
        wait_until(lambda: scheduler.log().count("Register worker") == 2)

        command = [BIN / "dgm", *words, "--scheduler", "tls://192.0.2.1:8786", "--no-report", "--out"]
        processes.run(*on_hub, *command, tmp_path / "out", environment=settings)
        assert answer(tmp_path / "out") == expected

        # One client trusts the cluster but has no certificate; another has one from a different authority.
        anonymous = {name: value for name, value in settings.items() if "CLIENT" not in name}
        stranger = {name: value.replace("/tls/client", "/other/client") for name, value in settings.items()}
        for refused in (anonymous, stranger):
            log = processes.run(
                *spokes[0][1],
                *command,
                tmp_path / "refused",
                status=1,
                environment={**refused, "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "3s"},
            )
            assert ("Cannot connect" in log, "Traceback" in log) == (True, False)
        assert re.search(
            "peer did not return a certificate|PEER_DID_NOT_RETURN|handshake", scheduler.log(), re.IGNORECASE
        )

        def reachable(host):
            listening = {line.split()[3] for line in processes.run(*host, require_tool("ss"), "-Hltn").splitlines()}
            return {address for address in listening if not address.startswith("127.0.0.1:")}

        assert reachable(on_hub) == {"192.0.2.1:8786"}
        # A worker has its two TLS ports, which Dask may open on every interface, and no status page.
        assert {address.rpartition(":")[2] for address in reachable(spokes[0][1])} == {"9000", "9001"}


SLURM = """ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def test_one_node_slurm(local, tmp_path):
    require_module("dask_jobqueue")
    (tmp_path / "slurm.conf").write_text(SLURM.format(host=socket.gethostname().partition(".")[0], folder=tmp_path))
    (tmp_path / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (tmp_path / "munge.key").touch(0o600)
    (tmp_path / "munge.key").write_bytes(os.urandom(128))
    words, expected = local[1]["significant"]
    with namespace() as (name, on_host), Processes(tmp_path, {"SLURM_CONF": str(tmp_path / "slurm.conf")}) as processes:
        # Slurm resolves no address on a host that has only 127.0.0.1.
        ip("-n", name, "address", "add", "127.0.0.2/8", "dev", "lo")
        files = [
            f"--{kind}={tmp_path}/munge.{ending}"
            for kind, ending in (("socket", "socket"), ("key-file", "key"), ("pid-file", "pid"), ("seed-file", "seed"))
        ]
        processes.start(*on_host, require_tool("munged"), "--foreground", "--force", *files)
        wait_until((tmp_path / "munge.socket").exists)
        controller = processes.start(*on_host, require_tool("slurmctld"), "-D")
        processes.start(*on_host, require_tool("slurmd"), "-D")

        def ask(*question):
            return subprocess.run(
                [*on_host, *question], env={**os.environ, **processes.environment}, capture_output=True, text=True
            ).stdout

        wait_until(lambda: "idle" in ask("sinfo", "--noheader"))
        options = ["--jobs", 2, "--cores", 1, "--memory", "1GB", "--walltime", "00:05:00", "--interface", "lo"]
        processes.run(
            *on_host,
            sys.executable,
            ROOT / "deploy/slurm/dgm_on_slurm.py",
            *options,
            *words,
            "--no-report",
            "--out",
            tmp_path / "out",
        )
        wait_until(lambda: not ask("squeue", "--noheader"))
        assert len(set(re.findall(r"Allocate JobId=(\d+)|Started JobId=(\d+)", controller.log()))) == 2
    assert answer(tmp_path / "out") == expected


def with_mounts(script, *words):
    """The words that run a command after some mounts that only it sees."""
    return [require_tool("unshare"), "--mount", "sh", "-ec", f'{script}; exec "$@"', "sh", *words]


def test_a_full_disk_is_a_clear_error_and_the_run_resumes(local, tmp_path):
    words, expected = local[1]["significant"]
    disk = tmp_path / "disk"
    disk.mkdir()
    run = shlex.join(map(str, [BIN / "dgm", *words, "--no-report", "--out", disk / "out"]))
    script = (
        f"mount -t tmpfs -o size=900k tmpfs {disk}; {run} || echo status $?; test ! -e {disk}/out/summary.json; mount "
        f"-o remount,size=200m {disk}; {run}"
    )
    with Processes(tmp_path) as processes:
        log = processes.run(*with_mounts(script, "cp", "-r", disk / "out", tmp_path / "copy"))
    assert ("the disk is full" in log, "status 1" in log, "Traceback" in log) == (True, True, False)
    assert answer(tmp_path / "copy") == expected


def test_kernels_compiled_ahead_serve_a_read_only_installation(local, tmp_path):
    """What the Dockerfile relies on, without a container."""
    cache, home = tmp_path / "kernels", tmp_path / "home"
    home.mkdir()
    command = [BIN / "dgm", *local[1]["annotations"][0], "--no-report", "--overwrite", "--out", tmp_path / "out"]
    read_only = "; ".join(f"mount --bind -o ro {folder} {folder}" for folder in (cache, home, ROOT / "dgm"))
    with Processes(tmp_path, {"DGM_CACHE_DIR": str(cache), "HOME": str(home)}) as processes:
        assert "Compiling" in processes.run(*command)
        assert "Compiling" not in processes.run(*with_mounts(read_only, *command))
